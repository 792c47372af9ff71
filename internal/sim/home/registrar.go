package home

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
)

// maxExpires is the longest that a registration or a subscription is granted.
const maxExpires = time.Hour

// binding is a registered contact. It is not changed: registering again makes a new one.
type binding struct {
	contact   string // the URI
	instance  string // +sip.instance, or empty
	emergency bool
	path      []string
	end       time.Time
	timer     *time.Timer
}

// device names the phone without giving its IMEI away (TS 24.229 5.4.7A.2).
func (b *binding) device() string {
	return fmt.Sprintf("%.8x", sha256.Sum256([]byte(cmp.Or(b.instance, b.contact))))
}

// register is the registrar of RFC 3261 10.3, for one contact a request.
func (h *Simulator) register(req *agent.Request, u *user) {
	if refusal := u.authenticate(req.Message); refusal != nil {
		req.Respond(refusal)
		return
	}
	contact, _ := sip.ParseAddress(req.Header.First(sip.Contact))
	uri, err := sip.ParseURI(contact.URI)
	lifetime := grantedLifetime(cmp.Or(contact.Params.Value("expires"), req.Header.Get(sip.Expires)))
	b := &binding{
		contact: contact.URI, instance: contact.Params.Value("+sip.instance"), emergency: uri.Params.Has("sos"),
		path: req.Header.List(sip.Path), end: time.Now().Add(lifetime),
	}
	var ended []*binding
	switch {
	case !req.Header.Has(sip.Contact): // it only asks
		req.Respond(h.registered(req.Message, u, false))
		return
	case req.Header.Get(sip.Contact) == "*" && lifetime == 0:
		ended = u.unbind(isNormal)
	case err != nil:
		req.Reply(sip.StatusBadRequest)
		return
	case b.emergency && lifetime == 0:
		req.Reply(sip.StatusNotImplemented) // TS 24.229 5.4.8.3
		return
	case lifetime == 0:
		ended = u.unbind(b.replaces)
	default:
		ended = slices.DeleteFunc(u.unbind(b.replaces), func(old *binding) bool { return old.contact == b.contact })
		b.timer = time.AfterFunc(lifetime, func() { h.end(u, "expired", func(other *binding) bool { return other == b }) })
		u.bindings = append(u.bindings, b)
	}
	req.Respond(h.registered(req.Message, u, b.emergency))
	if !b.emergency {
		h.notifyAll(u, "unregistered", ended)
	}
}

// replaces never holds between a normal and an emergency binding (TS 24.229 5.4.8.2).
func (b *binding) replaces(old *binding) bool {
	return b.emergency == old.emergency && (b.contact == old.contact || b.device() == old.device())
}

func isNormal(b *binding) bool { return !b.emergency }

// grantedLifetime returns how long something lasts for which the given seconds are asked.
func grantedLifetime(asked string) time.Duration {
	seconds, err := strconv.ParseUint(asked, 10, 32)
	if err != nil {
		return maxExpires
	}
	return min(time.Duration(seconds)*time.Second, maxExpires)
}

func secondsUntil(end time.Time) int {
	return int(max(0, time.Until(end).Round(time.Second).Seconds()))
}

// registered returns the 200, which lists the bindings of one kind (TS 24.229 5.4.1.2.2F, 5.4.8.2).
func (h *Simulator) registered(req *sip.Message, u *user, emergency bool) *sip.Message {
	res := sip.NewResponse(req, sip.StatusOK)
	for entry := range req.Header.Values(sip.Path) {
		res.Header.Add(sip.Path, entry)
	}
	if !emergency {
		res.Header.Add(sip.ServiceRoute, "<sip:orig@"+h.addr.String()+";lr>")
	}
	res.Header.Add(ims.PAssociatedURI, "<"+strings.Join(u.Identities, ">, <")+">")
	for _, b := range u.bindings {
		if b.emergency == emergency {
			res.Header.Add(sip.Contact, u.contactOf(b, req.Header.Contains(sip.Supported, "gruu")))
		}
	}
	return res
}

func (u *user) contactOf(b *binding, withGRUU bool) string {
	value := fmt.Sprintf("<%s>;expires=%d", b.contact, secondsUntil(b.end))
	if b.instance == "" {
		return value
	}
	value += ";+sip.instance=" + sip.Quote(b.instance)
	if withGRUU { // RFC 5627 5.2
		value += ";pub-gruu=" + sip.Quote(u.Identities[0]+";gr="+b.device())
	}
	return value
}

// unbind removes the bindings that match, and returns them.
func (u *user) unbind(match func(*binding) bool) (ended []*binding) {
	u.bindings = slices.DeleteFunc(u.bindings, func(b *binding) bool {
		if !match(b) {
			return false
		}
		b.timer.Stop()
		ended = append(ended, b)
		return true
	})
	return ended
}

// Deregister ends a subscriber's normal registrations from the network's side (TS 24.229 5.4.1.5).
func (h *Simulator) Deregister(uri string) {
	if u := h.users[identityOf(uri)]; u != nil {
		h.end(u, "rejected", isNormal)
	}
}

// end removes bindings without a request, for an event of RFC 3680 4.7.1.
func (h *Simulator) end(u *user, event string, match func(*binding) bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if ended := u.unbind(match); slices.ContainsFunc(ended, isNormal) {
		h.notifyAll(u, event, ended)
	}
}
