package pcscf

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/role/pcscf/registry"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// retryAfter is the least time before a subscription that a fault has ended is made anew.
const retryAfter = 5 * time.Minute

// regEvents takes the NOTIFYs of registration events (TS 24.229 5.2.4, 5.2.5.2). The registry's timers send the
// SUBSCRIBEs (5.2.3).
func (p *PCSCF) regEvents() proxy.Interceptor {
	return proxy.Interceptor{OwnDialog: func(req *proxy.Request) proxy.Verdict {
		if req.Method != sip.MethodNotify || fromPhone(req) {
			return proxy.Continue()
		}
		return p.notified(req)
	}}
}

// subscribe sends a binding's SUBSCRIBE if one is due.
func (p *PCSCF) subscribe(id uint64) {
	var req *sip.Message
	p.registry.Edit(id, func(b *registry.Binding) {
		if b.SubscribeIsDue() {
			b.Subscription.Due = time.Time{}
			req = newSubscribe(b)
		}
	})
	if req == nil {
		return
	}
	policy := p.policy.Load()
	req.Header.Add(ims.PChargingVector, policy.originatingVector(proxy.NewSessionID()))
	plan := proxy.Plan{Side: transport.Core, Targets: policy.Home, Failover: policy.HomeFailover}
	if sip.Tag(req.Header.Get(sip.To)) != "" {
		plan.Targets = proxy.RouteTarget(req)
	}
	p.proxy.Originate(req, plan, proxy.Interceptor{
		Attempt: proxy.AddContact("pcscf"),
		Failure: proxy.FailOverIf(shouldFailOver),
		Done:    func(req *proxy.Request, outcome proxy.Outcome) { p.subscribed(id, req, outcome.Response) },
	})
}

func newSubscribe(b *registry.Binding) *sip.Message {
	s := &b.Subscription
	if s.Dialog == nil {
		// A SIP URI, since a tel URI tells no entry point which home network is meant.
		i := max(0, slices.IndexFunc(b.Identities, func(m ims.Member) bool { return !m.Identity.IsTel() }))
		user := b.Identities[i].URI()
		path, _ := sip.ParseURI(b.Path)
		*s = registry.Subscription{Dialog: &sip.Dialog{
			// The Call-ID leads a NOTIFY to its binding.
			CallID: strconv.FormatUint(b.ID, 36) + "." + sip.NewID(),
			Local:  "<sip:" + sip.HostPort(path.Host, path.Port) + ">;tag=" + sip.NewID(), Remote: "<" + user + ">", Target: user,
		}}
	}
	req := s.Dialog.NewRequest(sip.MethodSubscribe)
	req.Header.Add(sip.Event, "reg")
	req.Header.Add(sip.Accept, ims.RegInfoType)
	req.Header.Add(sip.Expires, sip.Seconds(time.Until(b.Expires)+registry.RefreshMargin)) // longer than the registration
	req.Header.Add(ims.PAssertedIdentity, "<"+b.Path+">")
	return req
}

// subscribed takes the final response to a SUBSCRIBE. A refusal leaves the registration without a subscription until
// the phone registers again. One that the notifier has forgotten is made anew at once.
func (p *PCSCF) subscribed(id uint64, req *proxy.Request, res *sip.Message) {
	p.registry.Edit(id, func(b *registry.Binding) {
		s := &b.Subscription
		switch {
		case s.Dialog == nil || s.Dialog.CallID != req.CallID:
		case res.Status.Success():
			s.Dialog.Establish(res)
			s.LastsFor(sip.Expiry(res.Header.Get(sip.Expires), req.Header.Get(sip.Expires)))
		case res.Status == sip.StatusCallDoesNotExist && s.Dialog.CSeq > 1:
			*s = registry.Subscription{Due: time.Now()}
		case res.Status.Class() == 5 || res.Status == sip.StatusRequestTimeout:
			*s = registry.Subscription{Due: time.Now().Add(retryAfter + rand.N(retryAfter))}
		default:
			*s = registry.Subscription{}
		}
	})
}

// notified answers a NOTIFY, if it belongs to a subscription.
func (p *PCSCF) notified(req *proxy.Request) (verdict proxy.Verdict) {
	prefix, _, _ := strings.Cut(req.CallID, ".")
	id, _ := strconv.ParseUint(prefix, 36, 64)
	info, bodyErr := ims.ParseRegInfo(req.Body)
	p.registry.Edit(id, func(b *registry.Binding) {
		s := &b.Subscription
		if s.Dialog == nil || s.Dialog.CallID != req.CallID || sip.Tag(s.Dialog.Local) != req.ToTag {
			return
		}
		verdict = proxy.Answer(sip.NewResponse(req.Message, sip.StatusOK))
		b.Passive = false
		s.Dialog.Establish(req.Message)
		if bodyErr == nil && info.Version >= s.Version {
			s.Version = info.Version // some notifiers never count it up
			applyRegInfo(b.Amend(), info)
		}
		switch state, params := sip.CutParams(req.Header.Get(sip.SubscriptionState)); {
		case strings.EqualFold(state, ims.StateTerminated):
			*s = registry.Subscription{}
			if reason := params.Value("reason"); reason == "deactivated" || reason == "timeout" { // RFC 6665 4.1.3
				s.Due = time.Now().Add(time.Second)
			}
		case params.Has("expires"):
			s.LastsFor(sip.Expiry(params.Value("expires")))
		}
	})
	return verdict
}

// applyRegInfo acts on what a document says outright of this contact. Silence about it ends nothing, since a registrar that
// rewrites contacts would then end every registration.
func applyRegInfo(r *registry.Registration, info ims.RegInfo) {
	r.Identities = slices.Clone(r.Identities)
	for _, identity := range info.Registrations {
		member, ok := ims.NewMember("<" + identity.AOR + ">")
		_, registered := r.Identities.Find(member.Identity)
		own, listed := contactIn(r, identity)
		switch _, err := sip.ParseURI(identity.AOR); {
		case !ok || err != nil:
		case identity.State == ims.StateTerminated || listed && own.State == ims.StateTerminated:
			r.Identities = slices.DeleteFunc(r.Identities, func(m ims.Member) bool { return m.Identity == member.Identity })
		case listed && !registered:
			r.Identities = append(r.Identities, member)
		case listed && own.Event == "shortened":
			r.Expires = time.Now().Add(min(time.Until(r.Expires), sip.Expiry(own.Expires)))
		}
	}
}

// contactIn returns the registration's own contact in an identity's state. An active entry counts before an old one.
func contactIn(r *registry.Registration, identity ims.RegInfoIdentity) (own ims.RegInfoContact, listed bool) {
	for _, entry := range identity.Contacts {
		if c, _ := parseContact("<" + strings.TrimSpace(entry.URI) + ">"); c.uri == r.Contact && !c.sos && (!listed || own.State == ims.StateTerminated) {
			own, listed = entry, true
		}
	}
	return own, listed
}
