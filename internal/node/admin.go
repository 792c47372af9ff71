package node

import (
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"mayday/internal/config"
	"mayday/internal/ops/admin"
)

func (n *Node) startAdmin() (err error) {
	c := n.config.Admin
	if c == nil {
		return nil
	}
	if n.token = c.Token; n.token == "" {
		// A full or read-only disk must not keep a node from starting.
		if n.token, err = n.loadOrMakeToken(c.TokenFile); err != nil {
			n.token, n.tokenFault = "", fmt.Errorf("admin.token_file: %w; name a file that can be written, or set admin.token", err)
			n.options.Log.Error("the admin API is closed until a restart; calls go on", "cause", n.tokenFault)
		}
	}
	settings := admin.Settings{
		Token: n.token, Log: n.options.Log.With("role", "admin"), PCSCF: n.pcscf, ECSCF: n.ecscf, Journal: n.journal, Metrics: n.metrics,
		Health: n.health, Status: n.status, Reload: n.Reload, Config: func() *config.Config { return n.current.Load().Config },
	}
	scheme := "http"
	if c.TLS != nil {
		scheme, settings.TLS = "https", n.adminTLS
	}
	if n.admin, err = admin.Start(c.Listen, settings); err != nil {
		return fmt.Errorf("admin.listen: %w%s", err, bindRemedy(err))
	}
	n.options.Log.Info("listening", "role", "admin", "side", scheme, "address", n.admin.Addr())
	return nil
}

// AdminAddr returns where the admin interface listens. The node must have one.
func (n *Node) AdminAddr() string { return n.admin.Addr() }

// adminTLS returns the current certificates. The listener outlasts their section until a restart, and so must they.
func (n *Node) adminTLS() *tls.Config {
	if c := n.current.Load().Admin; c != nil && c.TLS != nil {
		return c.TLS
	}
	return n.config.Admin.TLS
}

func (n *Node) health() admin.Health {
	h := admin.Health{Ready: !n.draining.Load(), Faults: map[string]string{}}
	switch store := n.state.store.Health(); {
	case store.Err != nil:
		h.Faults[admin.FaultState] = store.Err.Error()
	case store.SetAside != "":
		h.Faults[admin.FaultState] = "a corrupt file was set aside as " + store.SetAside
	}
	if _, err := n.journal.Health(); err != nil {
		h.Faults[admin.FaultRecords] = err.Error()
	}
	if n.tokenFault != nil {
		h.Faults[admin.FaultAdmin] = n.tokenFault.Error()
	}
	if n.reloadFailed.Load() {
		h.Faults[admin.FaultReload] = "the last reload has failed, and the log says why"
	}
	return h
}

func readToken(path string) (string, error) {
	text, err := os.ReadFile(path)
	return strings.TrimSpace(string(text)), err
}

func (n *Node) loadOrMakeToken(path string) (string, error) {
	if token, err := readToken(path); token != "" || err != nil && !errors.Is(err, fs.ErrNotExist) {
		return token, err
	}
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() { // WriteFile would leave an empty file its mode
		if err := os.Chmod(path, 0o600); err != nil {
			return "", err
		}
	}
	token := rand.Text()
	n.options.Log.Info("making a token for the admin interface", "file", path)
	return token, os.WriteFile(path, []byte(token+"\n"), 0o600)
}

// tokenFileChanged reports whether the token in use is no longer the one in its file.
func (n *Node) tokenFileChanged() bool {
	c := n.config.Admin
	if c == nil || c.Token != "" {
		return false
	}
	token, _ := readToken(c.TokenFile)
	return token != n.token
}
