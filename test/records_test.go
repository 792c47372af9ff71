package test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"mayday/internal/base/testenv"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// callRecord has the names of docs/reference/records.md, and not the program's own type, so that a change to them shows.
type callRecord struct {
	ID, ICID, From, Dialled, Service, Outcome, PSAP string
	CallID                                          string `json:"call_id"`
	Test                                            bool
	Status                                          int
	Roles, Asserted                                 []string
	Location                                        struct {
		Source, Area string
		Lat, Lon     float64
	}
	Reasons  []struct{ Role, Clause, Text string }
	Attempts []struct {
		Role, Target, Result string
		Start                float64 `json:"start_ms"`
		MS                   float64
	}
	SetUp float64 `json:"setup_ms"`
	MS    float64
}

func (s *server) records(query string) []callRecord {
	s.t.Helper()
	return get[struct{ Records []callRecord }](s, "/api/v1/records?limit=1000&q="+url.QueryEscape(query)).Records
}

// record waits for one that a search finds, and returns the latest.
func (s *server) record(query string) callRecord {
	s.t.Helper()
	eventually(s.t, "a record of "+query, func() bool { return len(s.records(query)) > 0 })
	return s.records(query)[0]
}

func (s *server) wantMetrics(lines ...string) {
	s.t.Helper()
	_, metrics := s.apiAs("", "GET", "/metrics")
	for _, line := range lines {
		if !strings.Contains(metrics, "\n"+line+"\n") {
			s.t.Errorf("the metrics lack %s:\n%s", line, metrics[strings.Index(metrics, "# HELP mayday"):strings.Index(metrics, "# HELP process")])
		}
	}
}

func TestOneRecordTellsAllOfAnEmergencyCall(t *testing.T) {
	t.Parallel()
	phone, silent, psap, lrf := peer(t), peer(t), peer(t), fixedAddr(t)
	s := serveWithMaps(t, austria+fmt.Sprintf("pcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0, lrf: 'sip:%s'}\nlrf: {listen: %[1]q}\n", lrf)+
		"records: {dir: log}\nfailover: {silence: 400ms}"+routing(silent, psap, psap))
	phone.Send(s.access, withLocation(phone.Request(sip.MethodInvite, "tel:122", `From: "Eva" <tel:+436641>;tag=1`), point("48.25 16.125")))
	invite := psap.Expect("INVITE")
	psap.Respond(invite, sip.StatusRinging)
	phone.Expect("180")
	time.Sleep(300 * time.Millisecond)
	psap.Respond(invite, sip.StatusOK)
	phone.Expect("200")
	s.stop(syscall.SIGTERM)

	files, _ := filepath.Glob(filepath.Join(s.Dir, "log", "*"))
	if len(files) != 1 {
		t.Fatalf("the files are %v", files)
	}
	text, _ := os.ReadFile(files[0])
	var r callRecord
	if info, _ := os.Stat(files[0]); json.Unmarshal(text, &r) != nil || info.Mode().Perm() != 0o600 {
		t.Fatalf("the file has mode %s and holds %s", info.Mode(), text)
	}
	var attempts []string
	for _, a := range r.Attempts {
		attempts = append(attempts, a.Role+" "+a.Result)
	}
	wantText(t, "the call", fmt.Sprintln(r.CallID, r.From, r.Dialled, r.Service, r.Roles, r.Location, r.Outcome, r.Status, r.PSAP, attempts),
		fmt.Sprintln(invite.Header.Get(sip.CallID), `"Eva" <tel:+436641> 122 urn:service:sos.fire [P-CSCF E-CSCF LRF] {position fire 48.25 16.125} answered 200`,
			psap.URI("fire"), "[P-CSCF responded E-CSCF responded E-CSCF silent E-CSCF responded]"))
	if last := r.Attempts[len(r.Attempts)-1]; last.Start < 390 || last.MS < 290 || r.SetUp < last.Start || r.MS < r.SetUp+280 {
		t.Errorf("the times are wrong in %s", text)
	}
	for _, role := range r.Roles {
		if !slices.ContainsFunc(r.Reasons, func(x struct{ Role, Clause, Text string }) bool {
			return x.Role == role && x.Clause != "" && x.Text != ""
		}) {
			t.Errorf("the %s gives no reason in %s", role, text)
		}
	}
}

func TestACallThatIsCancelledDuringALookupHasOneRecord(t *testing.T) {
	t.Parallel()
	phone, lrf, psap := peer(t), peer(t), peer(t)
	s := serveWithMaps(t, austria+withAdmin+"pcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0, refuse_methods: MESSAGE, lrf: "+uris(lrf)+"}"+routing(psap))
	cancel := func(at netip.AddrPort, fields ...string) callRecord {
		sent := phone.Send(at, phone.Request(sip.MethodInvite, sos, fields...))
		lrf.Expect("INVITE")
		phone.SendRaw(at, sip.NewCancel(sent).String())
		phone.Expect("200 CANCEL")
		phone.Expect("487")
		return s.record(sent.Header.Get(sip.CallID))
	}
	r := cancel(s.access, cityCell)
	wantText(t, "the record", fmt.Sprint(r.Roles, r.Outcome, " ", r.Location.Area), "[P-CSCF E-CSCF]cancelled city")
	wantText(t, "the icid of another node's call", cancel(s.ecscf, "P-Charging-Vector: icid-value=far1").ICID, "far1")
	sent := phone.Send(s.ecscf, phone.Request(sip.MethodMessage, sos, "P-Charging-Vector: icid-value=far2"))
	wantText(t, "the icid of a refused request", s.record(sent.Header.Get(sip.CallID)).ICID, "far2")
}

// Nodes that share a configuration have the same ports, and listeners on all addresses do not tell them apart.
func TestACallFromAnotherNodesPCSCFHasItsRecordAtOnce(t *testing.T) {
	if !isolated(t) {
		return
	}
	for _, addr := range [...]string{"192.0.2.1/32", "192.0.2.2/32"} {
		mustRun(t, testenv.Tool(t, "ip", "iproute2"), "address", "add", addr, "dev", "lo")
	}
	other, psap := siptest.Listen(t, "192.0.2.2"), peer(t)
	s := serveWithMaps(t, "network: {plmn: 232-01, trusted: 192.0.2.0/24}"+withAdmin+
		"pcscf: {listen: 0.0.0.0:5060, ecscf: 'sip:192.0.2.1:5070'}\necscf: {listen: 0.0.0.0:5070}"+routing(psap))
	other.SentBy = "192.0.2.2:5062"
	for at, roles := range map[string]string{"192.0.2.1:5070": "[E-CSCF]", "192.0.2.1:5060": "[P-CSCF E-CSCF]"} {
		sent := other.Send(netip.MustParseAddrPort(at), other.Request(sip.MethodMessage, sos))
		psap.Respond(psap.Expect("MESSAGE"), sip.StatusOK)
		other.Expect("200")
		wantText(t, "the roles", fmt.Sprint(s.record(sent.Header.Get(sip.CallID)).Roles), roles)
	}
}

func TestAnEmergencyRequestThatNoRoleSeesHasARecordToo(t *testing.T) {
	t.Parallel()
	stranger, psap := peer(t), peer(t)
	s := serve(t, withAdmin+"network: {trusted: 127.0.0.2/32}\necscf: {listen: 127.0.0.1:0}\nrouting: {default: "+uris(psap)+"}")
	for _, c := range []struct{ uri, field, status, why string }{
		{"tel:4711", "Subject: no emergency", "403", ""},
		{"tel:112", "Subject: help", "403", "this address is not trusted"},
		{sos, "Max-Forwards: 0", "483", "Max-Forwards has run out"},
		{sos, "Proxy-Require: unheard-of", "420", "420 Bad Extension"},
	} {
		sent := stranger.Send(s.ecscf, stranger.Request(sip.MethodMessage, c.uri, c.field))
		stranger.Expect(c.status)
		if c.why != "" {
			r := s.record(sent.Header.Get(sip.CallID))
			wantText(t, "the record", fmt.Sprintln(r.Outcome, r.Status, r.Reasons[0].Text),
				fmt.Sprintf("refused %s the request from %s is refused: %s\n", c.status, stranger.Addr, c.why))
		}
	}
	if n := len(s.records("")); n != 3 {
		t.Errorf("there are %d records", n)
	}
}

func TestMetricsCountEachCallOnceAndPromtoolAcceptsThem(t *testing.T) {
	t.Parallel()
	phone, gone, psap := peer(t), closedPeer(t), peer(t)
	s := serveWithMaps(t, austria+withAdmin+"pcscf: {listen: 127.0.0.1:0}\necscf: {listen: 127.0.0.1:0}"+routing(gone, psap, psap))
	siptest.Connect(phone.Peer, s.access, phone.Request(sip.MethodInvite, "tel:122", cityCell), psap.Peer)
	sendAndAnswer(phone, s, phone.Request(sip.MethodMessage, sos+".made-up"), psap)
	phone.Send(s.access, phone.Request(sip.MethodInvite, "tel:4711"))
	phone.Expect("403")
	phone.Send(s.access, phone.Request(sip.MethodInvite, sos))
	psap.Respond(psap.Expect("INVITE"), sip.StatusServiceUnavailable)
	psap.Expect("ACK")
	eventually(t, "three records", func() bool { return len(s.records("")) == 3 })
	s.reload(`"reloaded"`, s.edited("probe_interval: 0s", "probe_interval: 100ms")...)
	down := fmt.Sprintf(`mayday_peer_up{address="UDP %s",peer="sip:%[1]s",role="E-CSCF"} 0`, gone.Addr)
	eventually(t, down, func() bool { _, metrics := s.api("GET", "/metrics"); return strings.Contains(metrics, down) })
	s.wantMetrics(
		`mayday_emergency_calls_total{outcome="answered",route="cell_position",service="sos.fire"} 1`,
		`mayday_emergency_calls_total{outcome="answered",route="default",service="sos"} 1`,
		`mayday_emergency_calls_total{outcome="failed",route="default",service="sos"} 1`,
		`mayday_fallbacks_total{kind="default_route"} 2`, `mayday_fallbacks_total{kind="failover"} 1`, `mayday_fallbacks_total{kind="fault"} 0`,
		`mayday_emergency_setup_seconds_count 2`, `mayday_dialogs{role="E-CSCF"} 1`, `mayday_shed_messages_total{role="P-CSCF"} 0`,
		`mayday_fault{part="state"} 0`, `mayday_ready 1`)

	_, metrics := s.api("GET", "/metrics")
	rules, _ := os.ReadFile("../packaging/alerts.yaml")
	manual, _ := os.ReadFile("../docs/reference/monitoring.md")
	for _, name := range metricName.FindAllString(string(rules), -1) {
		if !strings.Contains(metrics, "\n"+name) && !strings.HasPrefix(name, "mayday_test_call") {
			t.Errorf("a rule rests on %s, which is not there", name)
		}
	}
	for line := range strings.Lines(metrics) {
		if name := metricName.FindString(line); strings.HasPrefix(line, "# TYPE mayday") && !strings.Contains(string(manual), "`"+name+"`") {
			t.Errorf("the manual lacks %s", name)
		}
	}
	lint := exec.Command(testenv.Tool(t, "promtool", "prometheus"), "check", "metrics")
	lint.Stdin = strings.NewReader(metrics)
	if out, err := lint.CombinedOutput(); err != nil {
		t.Errorf("promtool: %v\n%s", err, out)
	}
}

var metricName = regexp.MustCompile(`mayday_\w+`)

func TestPromtoolAcceptsTheAlertRulesAndTheyFireWhenTheyShould(t *testing.T) {
	t.Parallel()
	promtool := testenv.Tool(t, "promtool", "prometheus")
	mustRun(t, promtool, "check", "rules", "../packaging/alerts.yaml")
	mustRun(t, promtool, "test", "rules", "testdata/alerts.yaml")
}
