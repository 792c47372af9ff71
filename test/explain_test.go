package test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

type explanation struct {
	CallID           string `json:"call_id"`
	Outcome, Message string
	Status           int
	PSAPs            []struct{ URI string }
	Reasons          []struct{ Role, Clause, Text string }
}

func explained(t *testing.T, dir string, args ...string) (answers []explanation) {
	t.Helper()
	out, status := mayday(t, dir, append([]string{"explain", "-c", "mayday.yaml", "--json"}, args...)...)
	for line := range strings.Lines(out) {
		var a explanation
		if status != 0 || json.Unmarshal([]byte(line), &a) != nil {
			t.Fatalf("explain %q ended with %d and wrote:\n%s", args, status, out)
		}
		answers = append(answers, a)
	}
	return answers
}

// randomCall draws on every form of number, source of location and kind of damage that changes a decision.
func randomCall(random *rand.Rand, phone *subscriber) *sip.Message {
	pick := func(values ...string) string { return values[random.IntN(len(values))] }
	number := pick("112", "911", "122", "133", "144", "141", "128", "999", "000", "4711", "+43664777")
	req := phone.invite(pick("tel:"+number, "sip:"+number+"@"+ownDomain+";user=phone", "tel:"+number+";phone-context="+ownDomain,
		sos+pick("", ".fire", ".police", ".marine", ".ecall.manual", ".unheard-of")))
	if cell := pick("", cityCell, stateCell, cellIn("23201"), cellIn("23415"), cellIn("26201"), "P-Access-Network-Info: IEEE-802.11", cityCell+"zz"); cell != "" {
		siptest.With(req, cell)
	}
	if position := point(fmt.Sprintf("%.3f %.3f", 45.5+5*random.Float64(), 13.5+5*random.Float64())); random.IntN(2) == 0 {
		located(req, pick(position, position, position, position[:200]))
	}
	return req
}

// answerAll has a peer beyond the node accept whatever comes, and pass on each INVITE.
func answerAll(t *testing.T, at *siptest.Sockets, got chan<- *siptest.Packet) {
	go func() {
		for t.Context().Err() == nil {
			if req := at.News(quiet); req != nil && req.Method == sip.MethodInvite {
				got <- req
				at.Respond(req, sip.StatusOK)
			}
		}
	}()
}

func TestExplainAndALiveCallChooseTheSameOutcomeAndPSAP(t *testing.T) {
	t.Parallel()
	for seed, c := range []struct{ pcscf, ecscf string }{
		{"", ""},
		{", unregistered: refuse, inbound_roamers: serve", ", lrf: 'sip:LRF'"},
		{", refuse: {services: urn:service:sos.marine, access_types: IEEE-802.11, places: 234-15}", ""},
	} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			psap, v, random := peer(t), &visited{t: t, home: peer(t), scscf: peer(t)}, rand.New(rand.NewPCG(uint64(seed), 9))
			v.server = serveWithMaps(t, austria+withAdmin+strings.ReplaceAll(fmt.Sprintf(
				"pcscf: {listen: 127.0.0.1:0, home: %s%s}\necscf: {listen: 127.0.0.1:0%s}\nlrf: {listen: 'LRF'}", uris(v.home), c.pcscf, c.ecscf,
			), "LRF", fixedAddr(t).String())+routing(psap))
			reached, seen := make(chan *siptest.Packet, 10), map[string]int{}
			answerAll(t, psap, reached)
			answerAll(t, v.scscf, reached)
			for i := range 6 {
				kind := []string{"unregistered", "emergency", "registered"}[i%3]
				phone := newSubscriber(siptest.Listen(t, fmt.Sprint("127.0.9.", i+1)), fmt.Sprint("664", i), []string{ownDomain, "ims.example.co.uk"}[i/3], kind == "emergency")
				if kind != "unregistered" {
					v.enrol(phone)
				}
				var log strings.Builder
				var live []string
				for range 40 {
					sent := phone.Send(v.access, randomCall(random, phone))
					log.WriteString(strings.ReplaceAll(sent.String(), "\r", "") + "\n")
					live = append(live, liveOutcome(t, phone, sent, reached, psap))
				}
				answers := explained(t, v.Dir, "--caller", kind, filepath.Join(writeFiles(t, "calls.log", log.String()), "calls.log"))
				if len(answers) != len(live) {
					t.Fatalf("%d of %d calls are explained", len(answers), len(live))
				}
				for i, a := range answers {
					got := fmt.Sprint(a.Outcome, " ", a.Status)
					if left, _ := sip.Parse([]byte(a.Message)); a.Outcome == "forwarded" {
						got = fmt.Sprint("forwarded ", left.RequestURI, " <", a.PSAPs[0].URI, ";lr>")
					}
					if seen[strings.Fields(got)[0]]++; got != live[i] {
						t.Errorf("%s caller: explain says %q, and the live call was %q: %v", kind, got, live[i], a.Reasons)
					}
				}
			}
			if t.Log(seen); seen["forwarded"] < 20 || seen["refused"] < 20 || seen["ordinary"] < 5 {
				t.Error("the calls are too much alike")
			}
		})
	}
}

func liveOutcome(t *testing.T, phone *subscriber, sent *sip.Message, reached <-chan *siptest.Packet, psap *siptest.Sockets) string {
	t.Helper()
	res := phone.News(phone.Patience)
	for res != nil && res.Header.Get(sip.CallID) != sent.Header.Get(sip.CallID) {
		res = phone.News(phone.Patience)
	}
	if res == nil {
		t.Fatalf("no answer to:\n%s", sent)
	} else if !res.Status.Success() {
		return fmt.Sprint("refused ", int(res.Status))
	}
	if req := <-reached; strings.Contains(req.Header.First(sip.Route), psap.Addr.String()) {
		return fmt.Sprint("forwarded ", req.RequestURI, " ", req.Header.First(sip.Route))
	}
	return "ordinary 0"
}

func TestExplainReadsWhatTsharkHasCaptured(t *testing.T) {
	t.Parallel()
	phone, psap := peer(t), peer(t)
	s := serveBoth(t, psap)
	c := startCapture(t, "sip", s.access, s.ecscf, psap.Addr)
	routed(phone, s, phone.Request(sip.MethodInvite, "tel:112", cityCell), psap)
	phone.Transport = sip.TCP
	routed(phone, s, located(phone.Request(sip.MethodInvite, sos), point("47.1 15.1")), psap)
	c.fields("sip", "sip.Method")
	classic := filepath.Join(t.TempDir(), "capture.pcap")
	if out, err := exec.Command(c.Path, "-r", c.file, "-F", "pcap", "-w", classic).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	for _, file := range []string{c.file, classic} {
		if a := explained(t, s.Dir, file); len(a) != 2 || a[0].PSAPs[0].URI != psap.URI("city") || a[1].PSAPs[0].URI != psap.URI("state") {
			t.Errorf("%s: got %v", file, a)
		}
	}
}
