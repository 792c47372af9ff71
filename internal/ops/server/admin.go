package server

import (
	"crypto/tls"
	"fmt"

	"mayday/internal/node"
	"mayday/internal/ops/admin"
)

func (s *Server) startAdmin() (err error) {
	c := s.config.Admin
	if c == nil {
		return nil
	}
	s.token = c.Token
	if s.token == "" {
		s.token, err = s.loadOrMakeToken(c.TokenFile)
	}
	if err != nil { // a full or read-only disk must not keep a node from starting
		s.token, s.tokenErr = "", fmt.Errorf("admin.token_file: %w; name a file that can be written, or set admin.token", err)
		s.options.Log.Error("the admin API is closed until a restart; calls go on", "cause", s.tokenErr)
	}
	settings := admin.Settings{
		Token: s.token, Log: s.options.Log.With("role", "admin"), PCSCF: s.Roles.PCSCF, ECSCF: s.Roles.ECSCF, Journal: s.journal, Metrics: s.metrics,
		Health: s.health, Status: s.status, Reload: s.Reload, Config: s.Config,
	}
	scheme := "http"
	if c.TLS != nil {
		scheme, settings.TLS = "https", s.adminTLS
	}
	s.admin, err = admin.Start(c.Listen, settings)
	if err != nil {
		return fmt.Errorf("admin.listen: %w%s", err, node.BindRemedy(err))
	}
	s.options.Log.Info("listening", "role", "admin", "side", scheme, "address", s.admin.Addr())
	return nil
}

// AdminAddr returns where the admin interface listens. The configuration must have one.
func (s *Server) AdminAddr() string { return s.admin.Addr() }

// adminTLS returns the current certificates. If a reload removes them the listener stays, so it keeps those of the start.
func (s *Server) adminTLS() *tls.Config {
	if c := s.Config().Admin; c != nil && c.TLS != nil {
		return c.TLS
	}
	return s.config.Admin.TLS
}
