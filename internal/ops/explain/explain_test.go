package explain_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/config"
	"mayday/internal/ops/capture"
	"mayday/internal/ops/explain"
)

// ask runs in a bubble, which fails the test if a dry run leaves a goroutine behind.
func ask(t *testing.T, yaml string, q explain.Question) (a *explain.Answer) {
	t.Helper()
	c, err := config.Parse("mayday.yaml", []byte(yaml+"\nrouting: {default: 'sip:psap@127.0.0.1:5090'}"))
	if err == nil && q.Request.Message == nil {
		q.Request, err = explain.Call{}.Request()
	}
	if err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		a, err = explain.Ask(c, q)
		if err != nil {
			t.Fatal(err)
		}
		if waited := time.Since(start); waited > 100*time.Millisecond {
			t.Errorf("it has waited %s for a timer", waited)
		}
	})
	return a
}

func want(t *testing.T, a *explain.Answer, outcome, note string) {
	t.Helper()
	notes := strings.Join(a.Notes, "\n")
	if a.Outcome != outcome || !strings.Contains(notes, note) || note == "" && notes != "" {
		t.Errorf("it is %s with the notes %q, want %s and %q; reasons: %v", a.Outcome, notes, outcome, note, a.Reasons)
	}
}

func captured(t *testing.T, fields string) capture.Request {
	t.Helper()
	requests, err := capture.RequestsInText([]byte("INVITE urn:service:sos SIP/2.0\n" + fields +
		"\nFrom: <sip:a@example.net>;tag=1\nTo: <urn:service:sos>\nCall-ID: 1\nCSeq: 1 INVITE\nMax-Forwards: 70\n"))
	if err != nil {
		t.Fatal(err)
	}
	return requests[0]
}

func TestWhereARequestToTheCoreSideIsTakenToComeFrom(t *testing.T) {
	const listed = "network: {trusted: 198.51.100.0/24}\n"
	via := func(sentBy string) string { return "Via: SIP/2.0/UDP " + sentBy + ";branch=z9hG4bK1" }
	phone := "\n" + via("203.0.113.9")
	for name, c := range map[string]struct {
		network, fields string
		accepted        bool
		note            string
	}{
		"described, default trust":    {"", "", true, ""},
		"described, listed trust":     {listed, "", true, "taken to come from 198.51.100.1; from outside"},
		"from a trusted proxy":        {listed, via("198.51.100.7") + phone, true, ""},
		"from the role's own address": {"", via("127.0.0.1:5070") + phone, true, ""},
		"from an untrusted proxy":     {listed, via("203.0.113.7") + phone, false, "taken to come from 203.0.113.7, as its Via says"},
		"not trusted by default":      {"", via("203.0.113.7") + phone, false, "network.trusted does not list"},
		"from an untrusted B2BUA":     {listed, via("203.0.113.7") + "\nP-Asserted-Identity: <tel:+4311>", false, "203.0.113.7"},
		"as a phone has sent it":      {listed, via("203.0.113.9"), true, "straight from 203.0.113.9, which its Via names, it would get 403"},
		"from a proxy with a name":    {listed, via("pcscf.example.net") + phone, true, "names no address"},
	} {
		for role, outcome := range map[string]string{"ecscf": "forwarded", "lrf": "redirected"} {
			t.Run(name+" at "+role, func(t *testing.T) {
				q := explain.Question{At: role}
				if c.fields != "" {
					q.Request = captured(t, c.fields)
				}
				if !c.accepted {
					outcome = "refused"
				}
				want(t, ask(t, c.network+role+": {listen: 127.0.0.1:5070}", q), outcome, c.note)
			})
		}
	}
}

func TestARoleOnAllAddressesSendsFromTheAddressThatTheKernelWouldChoose(t *testing.T) {
	for _, c := range []struct{ pcscf, ecscf, outcome string }{
		{"0.0.0.0", "198.51.100.5", "forwarded"},
		{"198.51.100.5", "0.0.0.0", "forwarded"},
		{"0.0.0.0", "0.0.0.0", "refused"}, // from 127.0.0.1
	} {
		yaml := fmt.Sprintf("network: {trusted: 198.51.100.0/24}\npcscf: {listen: %s}\necscf: {listen: %s}", c.pcscf, c.ecscf)
		want(t, ask(t, yaml, explain.Question{}), c.outcome, "")
	}
}

func TestTheNextLRFIsNamedAndNotPlayedWhenTheNodesOwnRefuses(t *testing.T) {
	a := ask(t, `network: {trusted: 198.51.100.0/24}
ecscf: {listen: 127.0.0.1:5070, lrf: ["sip:127.0.0.1:5075", "sip:127.0.0.2:5075"]}
lrf: {listen: 127.0.0.1:5075}`, explain.Question{})
	want(t, a, "forwarded", "the LRF sip:127.0.0.2:5075 was not asked")
	if reasons := fmt.Sprint(a.Reasons); !strings.Contains(reasons, "the LRF has answered 403") {
		t.Errorf("the reasons are %s", reasons)
	}
}

func TestARegisteredCallerIsTakenToHaveAnAcceptedProtection(t *testing.T) {
	a := ask(t, `network: {plmn: 232-01}
pcscf: {listen: 127.0.0.1:5060, home: "sip:127.0.0.2", accept: tls}
ecscf: {listen: 127.0.0.1:5070}`, explain.Question{Caller: explain.EmergencyRegistered})
	want(t, a, "forwarded", "a protection that pcscf.accept lists")
}

func TestARequestThatIsIgnoredIsExplainedWithoutWaitingForAnAnswer(t *testing.T) {
	a := ask(t, "pcscf: {listen: 127.0.0.1:5060, unregistered: ignore}\necscf: {listen: 127.0.0.1:5070}", explain.Question{})
	want(t, a, "ignored", "")
}
