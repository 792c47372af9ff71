// Package n5 reaches a PCF over N5, the Npcf_PolicyAuthorization service (TS 29.514).
package n5

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"net/url"
	"strings"
	"sync"

	"mayday/internal/base/container"
	"mayday/internal/ims/pcc"
)

const servicePath = "/npcf-policyauthorization/v1"

// Settings configures the back end. Only URLs is required.
type Settings struct {
	URLs []string // API roots, in order of preference
	// Notify is where the PCF's notifications arrive. By default each PCF gets a free port on the address that leads
	// to it. If the address is unspecified, the PCF is told that one too.
	Notify netip.AddrPort
	// TLS is for https URLs. If it has a certificate, notifications use TLS too, and if it has RootCAs as well,
	// the PCF must show a certificate from them.
	TLS *tls.Config
	Log *slog.Logger
}

type backend struct {
	log       *slog.Logger
	pcfs      []*pcf
	listeners *listeners
	stop      context.CancelFunc
	running   sync.WaitGroup

	mu       sync.Mutex
	sessions container.Map[string, *session] // by the token in their notification URI
}

// ParseURL checks an API root such as "http://127.0.0.1:7777". It may have a prefix, or end in the service's own path.
func ParseURL(text string) (*url.URL, error) {
	root, err := url.Parse(text)
	if err != nil || root.Scheme != "http" && root.Scheme != "https" || root.Hostname() == "" || root.User != nil || root.RawQuery != "" || root.Fragment != "" {
		return nil, fmt.Errorf(`%q is not the API root of a PCF: write one as "http://127.0.0.1:7777"`, text)
	}
	root.Path, root.RawPath = strings.TrimSuffix(strings.TrimRight(root.Path, "/"), servicePath), ""
	return root, nil
}

// New binds the address for notifications, if one is set, and starts to connect. It does not wait for a PCF.
func New(settings Settings) (pcc.Backend, error) {
	if len(settings.URLs) == 0 {
		return nil, errors.New("no PCF is given")
	}
	log := cmp.Or(settings.Log, slog.New(slog.DiscardHandler))
	b := &backend{log: log}
	for _, text := range settings.URLs {
		root, err := ParseURL(text)
		if err != nil {
			return nil, err
		}
		b.pcfs = append(b.pcfs, newPCF(root, settings.TLS, log))
	}
	var err error
	b.listeners, err = newListeners(settings, b.notifications(), log)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	b.stop = stop
	for _, p := range b.pcfs {
		b.running.Go(func() { p.monitor(ctx) })
	}
	return b, nil
}

// Peers implements pcc.Backend.
func (b *backend) Peers() (peers []pcc.Peer) {
	for _, p := range b.pcfs {
		root, _, _ := strings.Cut(p.appSessions, servicePath)
		peers = append(peers, p.Of(root))
	}
	return peers
}

// Close drops the connections and stops listening.
func (b *backend) Close() {
	b.stop()
	b.running.Wait()
	b.listeners.close()
}

// Bind gives a session its token. Only the PCF learns it, so nobody else can abort the call.
func (b *backend) Bind(request pcc.Request, notify func(pcc.Notice)) pcc.AppSession {
	return b.Resume(request, pcc.Handle{ID: rand.Text()}, notify)
}

// Resume restores a session. If its PCF is no longer configured, the session counts as not open.
func (b *backend) Resume(request pcc.Request, h pcc.Handle, notify func(pcc.Notice)) pcc.AppSession {
	s := &session{backend: b, token: h.ID, request: request, notify: notify, resource: h.Resource}
	for _, p := range b.pcfs {
		if p.appSessions == h.Peer {
			s.pcf = p
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sessions.Set(s.token, s)
	return s
}
