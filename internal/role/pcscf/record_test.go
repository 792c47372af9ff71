package pcscf_test

import (
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"mayday/internal/node"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
	"mayday/internal/state/record"
)

func TestARefusedEmergencyRegistrationHasARecord(t *testing.T) {
	const withHome = `, home: "sip:127.0.0.3"`
	for name, c := range map[string]struct {
		pcscf  string
		fields []string
		home   sip.Status // its answer, if it is asked
		status sip.Status
		want   string // the outcome and the reason; empty if there is no record
	}{
		"with no home network":  {"", nil, 0, 403, "refused: the phone's home network cannot be reached from here"},
		"for its protection":    {withHome + ", accept: [ipsec]", nil, 0, 403, "refused: registration with this kind of protection is not accepted here"},
		"for sec-agree":         {withHome, []string{"Require: sec-agree"}, 0, 420, "refused: the phone requires IPsec, which is not available to it"},
		"by the proxy":          {withHome, []string{"Max-Forwards: 0"}, 0, 483, "refused: Max-Forwards has run out"},
		"by the home network":   {withHome, nil, 403, 403, "failed: the home network has answered 403 Forbidden"},
		"by every entry point":  {withHome, nil, 503, 504, "failed: no entry point of the home network has taken it"},
		"not for a challenge":   {withHome, nil, 401, 401, ""},
		"not for a longer time": {withHome, nil, 423, 423, ""},
		"not when it is taken":  {withHome, nil, 200, 200, ""},
		"not without its 'sos'": {withHome, []string{"Contact: <sip:127.0.0.2>"}, 403, 403, ""},
	} {
		t.Run(name, func(t *testing.T) {
			var accounts []record.Call
			observe := func(o *node.Options) { o.Observe = func(c record.Call) { accounts = append(accounts, c) } }
			nodetest.Run(t, "network: {plmn: 001-01}\n"+`pcscf: {listen: 127.0.1.1, ecscf: "sip:127.0.0.4"`+c.pcscf+"}", func(t *testing.T, n *nodetest.Node) {
				phone, home := n.Peer("127.0.0.2:5060"), n.Peer("127.0.0.3:5060")
				const user = "<sip:alice@home.example>"
				register := phone.Request(sip.MethodRegister, "sip:home.example", "From: "+user+";tag=1", "To: "+user,
					"Contact: <sip:127.0.0.2;sos>", "P-Asserted-Identity: <tel:+431>")
				phone.Send(n.Access, siptest.With(register, c.fields...))
				if c.home != 0 {
					home.Respond(home.Expect("REGISTER"), c.home)
				}
				phone.Expect(strconv.Itoa(int(c.status)))
				synctest.Wait()
				if c.want == "" {
					if len(accounts) != 0 {
						t.Errorf("got %+v", accounts)
					}
					return
				}
				if len(accounts) != 1 {
					t.Fatalf("got %d accounts", len(accounts))
				}
				r := record.Merge(accounts)
				got := r.Outcome + ":" + strings.TrimPrefix(r.Reasons[0].Text, "the emergency registration is refused:")
				if got != c.want || r.Status != c.status || r.Method != sip.MethodRegister || r.Service != "urn:service:sos" || r.From != user || r.Asserted != nil {
					t.Errorf("got %q in %+v, want %q", got, r, c.want)
				}
			}, observe)
		})
	}
}
