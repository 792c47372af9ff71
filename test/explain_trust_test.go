package test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

func TestExplainAndServeAgreeOnWhetherTheRolesTrustEachOther(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		trusted, ecscf string
		refused        bool
	}{
		{"127.9.9.0/24", "127.0.0.1", true},
		{"127.0.0.0/8", "127.0.0.1", false},
		{"127.9.9.0/24", "127.9.9.1", true}, // it is the sender's address that counts
	} {
		t.Run(c.trusted+" at "+c.ecscf, func(t *testing.T) {
			t.Parallel()
			phone, psap := peer(t), peer(t)
			s := serve(t, fmt.Sprintf("network: {plmn: 232-01, trusted: %s}\npcscf: {listen: 127.0.0.1:0}\necscf: {listen: '%s:0'}\nrouting: {default: %q}",
				c.trusted, c.ecscf, psap.URI("psap")))
			a := runExplain(t, s.Dir, "--number", "112")[0]
			invite := phone.Request(sip.MethodInvite, "tel:112")
			if !c.refused {
				sendAndAnswer(phone, s, invite, psap)
				if a.Outcome != "forwarded" || len(a.PSAPs) != 1 || a.PSAPs[0].URI != psap.URI("psap") {
					t.Errorf("the live call has reached the PSAP, and explain says %+v", a)
				}
				return
			}
			phone.Send(s.access, invite)
			phone.Expect("403")
			psap.ExpectNothing(0)
			if a.Outcome != "refused" || a.Status != 403 || len(a.PSAPs) > 0 || !strings.Contains(fmt.Sprint(a.Reasons), "not trusted") {
				t.Errorf("the live call got 403, and explain says %+v", a)
			}
		})
	}
}

func TestExplainAndServeAgreeOnWhichPCSCFTheECSCFTrusts(t *testing.T) {
	t.Parallel()
	psap := peer(t)
	s := serve(t, fmt.Sprintf("network: {plmn: 232-01, trusted: 127.9.9.0/24}\necscf: {listen: 127.0.0.1:0}\nrouting: {default: %q}", psap.URI("psap")))
	for ip, want := range map[string]string{"127.9.9.7": "forwarded", "127.9.8.7": "refused"} {
		pcscf := siptest.Listen(t, ip)
		sent := pcscf.Send(s.ecscf, pcscf.Request(sip.MethodInvite, sos, "Via: SIP/2.0/UDP 127.0.0.9;branch=z9hG4bK1"))
		if want == "refused" {
			pcscf.Expect("403")
		} else {
			psap.Respond(psap.Expect("INVITE"), sip.StatusOK)
			pcscf.Expect("200")
		}
		file := filepath.Join(writeFiles(t, "invite.txt", sent.String()), "invite.txt")
		if a := runExplain(t, s.Dir, "--at", "ecscf", file)[0]; a.Outcome != want {
			t.Errorf("from %s the live call was %s, and explain says %+v", ip, want, a)
		}
	}
}
