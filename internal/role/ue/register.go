package ue

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
	"mayday/internal/sip/auth"
)

var (
	errNoAccount = errors.New("the phone has no account")
	errNotBound  = errors.New("the registrar granted no time")
)

// RegistrationError says why the phone is not registered.
type RegistrationError struct {
	Kind Kind
	Err  error
}

func (e *RegistrationError) Error() string {
	return fmt.Sprintf("the %s registration failed: %v", e.Kind, e.Err)
}

func (e *RegistrationError) Unwrap() error { return e.Err }

// registerClient sends the REGISTERs of one connection. They share a Call-ID (RFC 3261 10.2) and their nonces.
type registerClient struct {
	*connection
	request *sip.Message // the next to send
	digest  *auth.Client
	giba    bool

	stop      context.CancelFunc
	refresher sync.WaitGroup
}

// Register makes a normal registration (5.1.1.2) or an emergency one (5.1.6.2), and keeps it up. Each has a connection
// of its own, and neither affects the other. What the network refuses or does not answer is a [*RegistrationError].
func (p *Phone) Register(ctx context.Context, kind Kind) error {
	if p.settings.Account.Identity == "" {
		return errNoAccount
	}
	c, err := p.connect(kind)
	if err != nil {
		return err
	}
	if c.registerClient == nil {
		c.registerClient = newRegisterClient(c)
	}
	r := c.registerClient
	r.stopRefreshing()
	if r.usesIPsec() {
		if err := r.ipsec.claim(); err != nil {
			return fmt.Errorf("IPsec cannot be used: %w", err)
		}
	}
	err = r.register(ctx)
	if r.retryWithGIBA(err) {
		err = r.register(ctx)
	}
	if err != nil {
		return err
	}
	ctx, r.stop = context.WithCancel(context.WithoutCancel(ctx))
	r.refresher.Go(func() { r.refresh(ctx) })
	return nil
}

// Registration returns the phone's registration of a kind, or nil.
func (p *Phone) Registration(kind Kind) *Registration {
	if c := p.connections[kind]; c != nil {
		return c.registration.Load()
	}
	return nil
}

// Deregister ends the normal registration, if there is one (5.1.1.6). An emergency registration is left to expire
// (5.1.6.6), so that a PSAP can call back.
func (p *Phone) Deregister(ctx context.Context) error {
	if p.Registration(Normal) == nil {
		return nil
	}
	r := p.connections[Normal].registerClient
	r.stopRefreshing()
	r.registration.Store(nil)
	ctx, cancel := p.withTimeout(ctx)
	defer cancel()
	defer r.endSecurity() // 5.1.1.6.2
	_, err := r.send(ctx, 0)
	return err
}

func newRegisterClient(c *connection) *registerClient {
	p := c.phone
	account := p.settings.Account
	req := sip.NewRequest(sip.MethodRegister, "sip:"+account.Domain, "<"+account.Identity+">", "<"+account.Identity+">")
	r := &registerClient{connection: c, request: req, digest: auth.NewClient(account.digestAccount()), stop: func() {}}
	r.setContact()
	req.Header.Add(sip.Supported, "path, gruu")
	req.Header.Add(sip.Authorization, account.initialAuthorization(req))
	p.addAccessInfo(req)
	return r
}

func (r *registerClient) setContact() {
	r.request.Header.Set(sip.Contact, "<"+r.contactURI()+">"+r.phone.instanceParam())
}

func (r *registerClient) register(ctx context.Context) error {
	defer r.dropTemporarySet()
	ctx, cancel := r.phone.withTimeout(ctx)
	defer cancel()
	res, err := r.send(ctx, r.phone.settings.Expires)
	if res != nil && res.Status == sip.StatusIntervalTooBrief {
		if least, _ := parseSeconds(res.Header.Get("Min-Expires")); least > r.phone.settings.Expires {
			res, err = r.send(ctx, least) // RFC 3261 10.2.8
		}
	}
	if err != nil {
		return &RegistrationError{r.kind, err}
	}
	registration := readRegistration(r.kind, r.contactURI(), r.request, res)
	if registration.Expires == 0 {
		return &RegistrationError{r.kind, errNotBound}
	}
	if err := r.establishSecurity(registration.Expires); err != nil {
		return &RegistrationError{r.kind, err}
	}
	if set := r.ipsec.setFor(sip.MethodRegister); set != nil {
		registration.IPsec = set.Suite.String()
	}
	registration.GIBA = r.giba
	r.registration.Store(registration)
	r.explain(registration)
	return nil
}

// send returns the final response, and with it an [*agent.Refusal] unless it is a 2xx.
func (r *registerClient) send(ctx context.Context, expires time.Duration) (*sip.Message, error) {
	defer incrementCSeq(r.request)
	r.request.Header.Set(sip.Expires, formatSeconds(expires))
	r.offerSecurity()
	r.digest.Authorize(r.request)
	run := authentication{registerClient: r}
	res, err := r.transact(ctx, r.request, run.answer)
	if run.failure != nil && !errors.Is(err, context.Canceled) {
		r.request.Header.Set(sip.Authorization, r.phone.settings.Account.initialAuthorization(r.request))
		return nil, run.failure
	}
	if err == nil && !res.Status.Success() {
		err = &agent.Refusal{Method: sip.MethodRegister, Response: res}
	}
	return res, err
}

func (r *registerClient) explain(registration *Registration) {
	var identities []string
	for _, member := range registration.Identities {
		identities = append(identities, string(member.Identity))
	}
	r.phone.explain([...]string{Normal: "5.1.1.2", Emergency: "5.1.6.2"}[r.kind], "has its %s registration for %s s, as %s",
		r.kind, formatSeconds(registration.Expires), cmp.Or(strings.Join(identities, " and "), string(ims.ParseIdentity(r.request.Header.Get(sip.To)))))
}

// refresh registers again before the time is up (5.1.1.4): for emergency, only if a call needs it (5.1.6.4).
// A registration that is not refreshed lasts to its end.
func (r *registerClient) refresh(ctx context.Context) {
	for {
		registration := r.registration.Load()
		end := time.Now().Add(registration.Expires)
		if !sleep(ctx, registration.refreshAfter()) {
			return
		}
		if r.kind == Normal || r.calls.Len() > 0 {
			err := r.register(ctx)
			if err == nil {
				continue
			} else if ctx.Err() == nil {
				r.phone.explain("5.1.1.4", "%v", err)
			}
		}
		if sleep(ctx, time.Until(end)) {
			r.registration.Store(nil)
		}
		return
	}
}

func (r *registerClient) stopRefreshing() {
	r.stop()
	r.refresher.Wait()
}

// sleep reports whether the time has passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
