package cli

import (
	"fmt"
	"net/netip"
	"strings"

	"mayday/internal/role/ue"
	"mayday/internal/sip"
	"mayday/internal/sip/locate"
)

// locatePCSCF sets the P-CSCF's address and transport, after checking that the phone may send there. The transport is
// zero if the phone is to choose it by the size of each request.
func (c *callCommand) locatePCSCF(s *ue.Settings) error {
	hop, err := parsePCSCF(c.PCSCF, c.Transport)
	if err != nil {
		return exitError{exitUsage, "mayday: --pcscf: " + err.Error()}
	}
	target, err := resolve(hop)
	if err != nil {
		return fmt.Errorf("mayday: --pcscf: %w", err)
	}
	if err := checkPCSCF(target.Addr.Addr(), c.AllowRemote); err != nil {
		return exitError{exitUsage, "mayday: --pcscf: " + err.Error()}
	}
	s.PCSCF, s.Transport = target.Addr, hop.Transport
	if target.Transport != sip.UDP {
		s.Transport = target.Transport
	}
	if err := c.readTLS(s, hop.Host); err != nil {
		return exitError{exitUsage, "mayday: " + err.Error()}
	}
	return nil
}

// parsePCSCF reads a host with or without a port, or a SIP URI. A transport other than "auto" overrides the URI's.
func parsePCSCF(text, transport string) (sip.Hop, error) {
	if addr, err := netip.ParseAddr(text); err == nil {
		text = sip.HostPort(addr.String(), 0)
	}
	uri, err := sip.ParseURI("sip:" + strings.TrimPrefix(text, "sip:"))
	hop := uri.Hop()
	if transport != "auto" {
		hop.Transport = sip.ParseTransport(transport)
	}
	if err != nil || hop.Transport > sip.TLS {
		return sip.Hop{}, fmt.Errorf("%q is not a host on UDP, TCP or TLS; write 127.0.0.1:5060, [::1]:5060 or a name", text)
	}
	return hop, nil
}

// resolve returns a hop's first target by RFC 3263.
func resolve(hop sip.Hop) (first locate.Target, err error) {
	resolver := locate.New(locate.Settings{})
	defer resolver.Close()
	done := make(chan struct{})
	resolver.Lookup(hop, func(targets []locate.Target, lookupErr error) {
		err = lookupErr
		if err == nil {
			first = targets[0]
		}
		close(done)
	})
	<-done
	return first, err
}

// checkPCSCF keeps a test call from reaching a real PSAP by a slip.
func checkPCSCF(addr netip.Addr, allowRemote bool) error {
	switch {
	case addr.IsUnspecified() || addr.IsMulticast():
		return fmt.Errorf("%s is not the address of one host", addr)
	case !addr.IsLoopback() && !allowRemote:
		return fmt.Errorf("%s is outside loopback, where a real PSAP may answer; add --allow-remote if this test call is agreed", addr)
	}
	return nil
}
