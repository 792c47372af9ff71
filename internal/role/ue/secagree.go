package ue

import (
	"errors"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/ipsec"
	"mayday/internal/sip"
)

// A phone that has offered IPsec does not silently go on without it. Otherwise anyone who could strip a header field
// could switch it off.
var (
	errNoAgreement = errors.New("the challenge has no Security-Server with IPsec as the phone has offered it")
	errUnprotected = errors.New("the network has accepted the phone without IPsec")
)

const (
	// temporaryLifetime is reg-await-auth (table 7.9).
	temporaryLifetime = 4 * time.Minute
	// lifetimeMargin is how long security associations outlast their registration (5.1.1.5.1).
	lifetimeMargin = 30 * time.Second
)

func (r *registerClient) usesIPsec() bool { return r.ipsec != nil && !r.giba }

// offerSecurity puts new parameters in the next REGISTER, for the set that its challenge would bring (5.1.1.2.2,
// 5.1.1.4.2). The request goes by the established set, if there is one.
func (r *registerClient) offerSecurity() {
	if r.usesIPsec() {
		r.dropTemporarySet()
		r.request.Header.Set(ims.SecurityClient, r.ipsec.newOffer().String())
		r.setSecurityHeaders()
	}
}

// agreeSecurity sets up the temporary set by which a valid challenge is answered (5.1.1.5.1).
// Security-Client stays as it is, so that the P-CSCF can tell whether it was changed on its way.
func (r *registerClient) agreeSecurity(challenge *sip.Message, keys ipsec.Keys) error {
	if !r.usesIPsec() {
		return nil
	}
	set, err := r.ipsec.setUp(challenge.Header.List(ims.SecurityServer), keys)
	if err != nil {
		return err
	}
	r.phone.explain("TS 33.203 7.2", "has security associations with %s: its ports are %d and %d, and the P-CSCF's %d and %d",
		set.Suite, set.Local.PortC, set.Local.PortS, set.Remote.PortC, set.Remote.PortS)
	r.setSecurityHeaders()
	return nil
}

// setSecurityHeaders sets Contact and the sec-agree fields of the next REGISTER for the set that will protect it, if
// any.
func (r *registerClient) setSecurityHeaders() {
	r.setContact()
	r.request.Header.Remove(ims.SecurityVerify)
	requireSecAgree(r.request, r.ipsec.setFor(sip.MethodRegister))
}

// establishSecurity makes the temporary set the established one, after the 200 to a REGISTER.
func (r *registerClient) establishSecurity(expires time.Duration) error {
	if !r.usesIPsec() {
		return nil
	}
	return r.ipsec.establish(expires + lifetimeMargin)
}

func (r *registerClient) dropTemporarySet() {
	if r.ipsec != nil {
		r.phone.explainCleanupFailure(r.ipsec.removeTemporary())
	}
}

// endSecurity leaves the connection unprotected.
func (c *connection) endSecurity() {
	if c.ipsec != nil {
		c.phone.explainCleanupFailure(c.ipsec.removeAll())
	}
}

func (p *Phone) explainCleanupFailure(err error) {
	if err != nil {
		p.explain("TS 33.203 7.4", "could not take its security associations out of the kernel: %v", err)
	}
}

// addSecAgree applies 5.1.2A.1.1 to a request other than REGISTER, ACK and CANCEL.
func (c *connection) addSecAgree(req *sip.Message) {
	if set := c.ipsec.setFor(req.Method); set != nil {
		requireSecAgree(req, set)
	}
}

// requireSecAgree follows RFC 3329 2.3.1. set is nil before the first challenge.
func requireSecAgree(req *sip.Message, set *saSet) {
	req.Header.Set(sip.Require, ims.SecAgree)
	req.Header.Set(sip.ProxyRequire, ims.SecAgree)
	if set != nil {
		req.Header.Set(ims.SecurityVerify, strings.Join(set.securityServer, ", "))
	}
}
