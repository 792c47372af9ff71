package test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/cli"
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

// runExplain runs "mayday explain --json" on the configuration in dir.
func runExplain(t *testing.T, dir string, args ...string) []explanation {
	t.Helper()
	out, status := mayday(t, dir, append([]string{"explain", "-c", "mayday.yaml", "--json"}, args...)...)
	return parseExplanations(t, out, status)
}

// runExplainInProcess saves the start of a process, which costs more than all the rest of one of rapid's checks.
func runExplainInProcess(t rapid.TB, dir string, args ...string) []explanation {
	t.Helper()
	var out output
	status := cli.Main(append([]string{"explain", "-c", filepath.Join(dir, "mayday.yaml"), "--json"}, args...), &out, &out)
	return parseExplanations(t, out.String(), status)
}

func parseExplanations(t rapid.TB, out string, status int) (answers []explanation) {
	t.Helper()
	for line := range strings.Lines(out) {
		var a explanation
		if status != 0 || json.Unmarshal([]byte(line), &a) != nil {
			t.Fatalf("explain ended with %d and wrote:\n%s", status, out)
		}
		answers = append(answers, a)
	}
	return answers
}

// drawnCall is a call that rapid has made up. cell and location may be empty.
type drawnCall struct{ uri, cell, location string }

// drawCall draws on every form of number, source of location and kind of damage that changes a decision.
func drawCall(t *rapid.T) drawnCall {
	pick := func(label string, values ...string) string { return rapid.SampledFrom(values).Draw(t, label) }
	number := pick("number", "112", "4711", "911", "999", "122", "+43664777", "133", "128", "144", "141", "000")
	service := sos + pick("service", "", ".fire", ".police", ".marine", ".ecall.manual", ".unheard-of")
	call := drawnCall{
		uri:  pick("URI", "tel:"+number, "sip:"+number+"@"+ownDomain+";user=phone", "tel:"+number+";phone-context="+ownDomain, service),
		cell: pick("cell", "", cityCell, stateCell, cellIn("23201"), cellIn("23415"), cellIn("26201"), "P-Access-Network-Info: IEEE-802.11", cityCell+"zz"),
	}
	if rapid.Bool().Draw(t, "located") {
		// rapid favours small numbers. So these are offsets from a corner of the city, in thousandths of a degree.
		north, east := rapid.IntRange(-2500, 2500).Draw(t, "north"), rapid.IntRange(-2500, 2500).Draw(t, "east")
		position := point(fmt.Sprintf("%.3f %.3f", 48+float64(north)/1000, 16+float64(east)/1000))
		call.location = pick("location", position, position, position, position[:200])
	}
	return call
}

func (c drawnCall) from(phone *subscriber) *sip.Message {
	req := phone.invite(c.uri)
	if c.cell != "" {
		siptest.With(req, c.cell)
	}
	if c.location != "" {
		withLocation(req, c.location)
	}
	return req
}

// answerAll has a peer beyond the node accept whatever comes, and pass on each INVITE.
func answerAll(t *testing.T, at *siptest.Sockets, got chan<- *siptest.Packet) {
	go func() {
		for t.Context().Err() == nil {
			if req := at.NextNew(quiet); req != nil && req.Method == sip.MethodInvite {
				got <- req
				at.Respond(req, sip.StatusOK)
			}
		}
	}()
}

func TestExplainAndALiveCallChooseTheSameOutcomeAndPSAP(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ pcscf, ecscf string }{
		"defaults":    {"", ""},
		"with an LRF": {", unregistered: refuse, inbound_roamers: serve", ", lrf: 'sip:LRF'"},
		"refusals":    {", refuse: {services: urn:service:sos.marine, access_types: IEEE-802.11, places: 234-15}", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			psap, v := peer(t), &visited{t: t, home: peer(t), scscf: peer(t)}
			v.server = serveWithMaps(t, austria+withAdmin+strings.ReplaceAll(fmt.Sprintf(
				"pcscf: {listen: 127.0.0.1:0, home: %s%s}\necscf: {listen: 127.0.0.1:0%s}\nlrf: {listen: 'LRF'}", uris(v.home), c.pcscf, c.ecscf,
			), "LRF", fixedAddr(t).String())+routing(psap))
			reached, seen := make(chan *siptest.Packet, 10), map[string]int{}
			answerAll(t, psap, reached)
			answerAll(t, v.scscf, reached)
			kinds, domains := []string{"registered", "unregistered", "emergency"}, []string{ownDomain, "ims.example.co.uk"}
			var phones []*subscriber
			for i := range len(kinds) * len(domains) {
				kind := kinds[i%len(kinds)]
				phone := newSubscriber(siptest.Listen(t, fmt.Sprint("127.0.9.", i+1)), fmt.Sprint("664", i), domains[i/len(kinds)], kind == "emergency")
				if kind != "unregistered" {
					v.enrol(phone)
				}
				phones = append(phones, phone)
			}
			logFile := filepath.Join(t.TempDir(), "calls.log")

			rapid.Check(t, func(rt *rapid.T) {
				caller := rapid.IntRange(0, len(phones)-1).Draw(rt, "caller")
				phone, kind := phones[caller], kinds[caller%len(kinds)]
				var log strings.Builder
				var live []string
				for _, call := range rapid.SliceOfN(rapid.Custom(drawCall), 3, 10).Draw(rt, "calls") {
					sent := phone.Send(v.access, call.from(phone))
					log.WriteString(strings.ReplaceAll(sent.String(), "\r", "") + "\n")
					live = append(live, liveOutcome(t, phone, sent, reached, psap))
				}
				if err := os.WriteFile(logFile, []byte(log.String()), 0o600); err != nil {
					t.Fatal(err)
				}
				answers := runExplainInProcess(rt, v.Dir, "--caller", kind, logFile)
				if len(answers) != len(live) {
					rt.Fatalf("%d of %d calls are explained", len(answers), len(live))
				}
				for i, a := range answers {
					got := a.asLiveOutcome()
					seen[a.Outcome]++
					if got != live[i] {
						rt.Fatalf("%s caller: explain says %q, and the live call was %q: %v", kind, got, live[i], a.Reasons)
					}
				}
			})
			t.Log(seen)
			// With -short, rapid makes too few calls for these numbers.
			if !testing.Short() && (seen["forwarded"] < 20 || seen["refused"] < 20 || seen["ordinary"] < 5) {
				t.Error("the calls are too much alike")
			}
		})
	}
}

// asLiveOutcome words an explanation as liveOutcome does a call.
func (a explanation) asLiveOutcome() string {
	if a.Outcome != "forwarded" {
		return fmt.Sprint(a.Outcome, " ", a.Status)
	}
	left, _ := sip.Parse([]byte(a.Message))
	return fmt.Sprint("forwarded ", left.RequestURI, " <", a.PSAPs[0].URI, ";lr>")
}

func liveOutcome(t *testing.T, phone *subscriber, sent *sip.Message, reached <-chan *siptest.Packet, psap *siptest.Sockets) string {
	t.Helper()
	res := phone.NextNew(phone.Timeout)
	for res != nil && res.Header.Get(sip.CallID) != sent.Header.Get(sip.CallID) {
		res = phone.NextNew(phone.Timeout)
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
	sendAndAnswer(phone, s, phone.Request(sip.MethodInvite, "tel:112", cityCell), psap)
	phone.Transport = sip.TCP
	sendAndAnswer(phone, s, withLocation(phone.Request(sip.MethodInvite, sos), point("47.1 15.1")), psap)
	c.fields("sip", "sip.Method")
	classic := filepath.Join(t.TempDir(), "capture.pcap")
	if out, err := exec.Command(c.Path, "-r", c.file, "-F", "pcap", "-w", classic).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	for _, file := range []string{c.file, classic} {
		if a := runExplain(t, s.Dir, file); len(a) != 2 || a[0].PSAPs[0].URI != psap.URI("city") || a[1].PSAPs[0].URI != psap.URI("state") {
			t.Errorf("%s: got %v", file, a)
		}
	}
}
