package explain

import (
	"cmp"
	"fmt"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// register has the request's sender register first, as a phone would.
func (r *dryRun) register(q Question, from transport.Flow) {
	user := identityOf(q, r.config.PCSCF.Policy.NetworkID)
	req := sip.NewRequest(sip.MethodRegister, "sip:"+user.Host, "<"+user.String()+">", "<"+user.String()+">")
	via, _ := sip.ParseVia(q.Request.Header.First(sip.Via))
	req.Header.Push(sip.Via, newVia(from.Transport, sip.HostPort(via.Host, via.Port)))
	contact := "sip:" + from.Remote.String()
	if q.Caller == EmergencyRegistered {
		contact += ";sos"
	}
	req.Header.Add(sip.Contact, "<"+contact+">")
	res := r.send(from, req.Header.Get(sip.CallID), req.Bytes()).response
	switch {
	case res == nil:
		r.note("the REGISTER gets no answer, so the caller has no registration")
	case !res.Status.Success():
		r.note(fmt.Sprintf("the REGISTER gets %d, so the caller has no registration", res.Status))
	default:
		r.note(fmt.Sprintf("the home network is taken to have registered %s, and no other identity", user))
		if r.config.PCSCF.Policy.Accept.RefuseIP {
			r.note("the caller is taken to use a protection that pcscf.accept lists")
		}
	}
}

// identityOf returns the SIP URI that a request names as its sender's, moved to the question's home if it has one.
func identityOf(q Question, ownDomain string) sip.URI {
	name, domain := "caller", ownDomain
	for _, field := range [...]sip.Name{sip.From, ims.PPreferredIdentity} {
		if uri, err := sip.ParseAddressURI(q.Request.Header.First(field)); err == nil && uri.IsSIP() && uri.User != "" && !strings.HasSuffix(uri.Host, ".invalid") {
			name, domain = uri.User, sip.HostPort(uri.Host, 0)
		}
	}
	uri, _ := sip.ParseURI("sip:" + name + "@" + cmp.Or(q.Home, domain))
	return uri
}

func newVia(t sip.Transport, sentBy string) string {
	return fmt.Sprintf("SIP/2.0/%s %s;branch=%s%s", t, sentBy, sip.BranchCookie, sip.NewID())
}
