package test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"mayday/internal/sim/policy"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

var newFixture = flag.String("new-fixture", "", "write the stored state of this build to testdata/stored/NAME.json.gz")

// stored is a node's state file, with requests that only a node which has read all of it can serve.
type stored struct {
	YAML        string
	File        []byte
	Requests    []storedRequest
	LocationURI string
	PCRF        netip.AddrPort
}

type storedRequest struct {
	From, To, Reaches netip.AddrPort
	Text, Gains       string
}

// Every release must pass this with every file in testdata/stored. Such a file is never changed or removed.
func TestStateStoredByEachReleaseOpensWhole(t *testing.T) {
	if *newFixture != "" {
		writeFixture(t, filepath.Join("testdata", "stored", *newFixture+".json.gz"))
	}
	t.Parallel()
	names, _ := filepath.Glob("testdata/stored/*.json.gz")
	if len(names) == 0 {
		t.Fatal("there is no fixture")
	}
	for _, name := range names {
		t.Run(filepath.Base(name), readFixture(t, name).check)
	}
}

func readFixture(t *testing.T, name string) (f *stored) {
	packed, _ := os.ReadFile(name)
	if unpacked, err := gzip.NewReader(bytes.NewReader(packed)); err != nil || json.NewDecoder(unpacked).Decode(&f) != nil {
		t.Fatalf("%s cannot be read: %v", name, err)
	}
	return f
}

func (f *stored) check(t *testing.T) {
	pcrf, err := policy.StartPCRF(f.PCRF)
	if err != nil {
		t.Fatal(err)
	}
	defer pcrf.Close()
	s := serve(t, f.YAML, "mayday.db", string(f.File))
	eventually(t, "the stored call", func() bool { return len(s.calls()) == 1 })
	for _, r := range f.Requests {
		if got := r.pass(t); !strings.Contains(got, r.Gains) {
			t.Errorf("%s\narrived without %q:\n%s", r.Text, r.Gains, got)
		}
	}
	res, err := http.Get(f.LocationURI)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	if pidf, _ := io.ReadAll(res.Body); !strings.Contains(string(pidf), "48.25 16.25") {
		t.Errorf("the location is %s", pidf)
	}
	eventually(t, "the call's media to be authorised for its stored address", func() bool {
		open := pcrf.Sessions()
		return len(open) == 1 && open[0].UE == f.Requests[0].From.Addr() && open[0].Service == sos
	})
	if strings.Contains(s.output.String(), "left out") || len(s.faults()) > 0 {
		t.Error("a record was not read")
	}
}

// pass sends the request, and returns it as it arrives.
func (r storedRequest) pass(t *testing.T) string {
	var sockets [2]*net.UDPConn
	for i, addr := range []netip.AddrPort{r.From, r.Reaches} {
		var err error
		sockets[i], err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
		if err != nil {
			t.Fatal(err)
		}
		defer sockets[i].Close()
	}
	_, _ = sockets[0].WriteToUDPAddrPort([]byte(r.Text), r.To)
	_ = sockets[1].SetReadDeadline(time.Now().Add(10 * time.Second))
	method, _, _ := strings.Cut(r.Text, " ")
	for data := make([]byte, 1<<16); ; {
		if n, err := sockets[1].Read(data); err != nil || bytes.HasPrefix(data, []byte(method)) {
			return string(data[:n])
		}
	}
}

func writeFixture(t *testing.T, path string) {
	const forever = "36500d"
	f := stored{PCRF: netip.MustParseAddrPort("127.0.9.1:9868")}
	pcrf, err := policy.StartPCRF(f.PCRF)
	if err != nil {
		t.Fatal(err)
	}
	defer pcrf.Close()
	v := &visited{t: t, home: siptest.Listen(t, "127.0.9.2"), scscf: siptest.Listen(t, "127.0.9.3")}
	psap, phone := siptest.Listen(t, "127.0.9.4"), siptest.Listen(t, "127.0.9.5")
	f.YAML = threeCountries + fmt.Sprintf(`
state: {dir: .}
admin: {listen: 127.0.0.1:0}
sip: {dialog_lifetime: %s}
pcscf: {listen: 127.0.9.1:9060, home: %s, pcc: {rx: %q}}
ecscf: {listen: 127.0.9.1:9070}
lrf: {listen: 127.0.9.1:9075, http: 127.0.9.1:9080, numbers: +12025550100, max_age: %[1]s}
routing: {default: "%[4]s;transport=udp"}`, forever, uris(v.home), f.PCRF, psap.URI(""))
	l := serveLRFBy(t, f.YAML)
	v.server, f.LocationURI = l.server, l.call(inTheCity).locationURI
	user := newSubscriber(phone, "1", ownDomain, true)
	v.enrol(user, "Contact: "+user.contact+";expires=2000000000")
	call := siptest.Connect(phone.Peer, v.access, user.invite(sos), psap.Peer)
	time.Sleep(storeDelay)
	v.stop(syscall.SIGKILL)

	add := func(from, reaches *siptest.Sockets, to netip.AddrPort, req *sip.Message, gains string) {
		f.Requests = append(f.Requests, storedRequest{from.Addr, to, reaches.Addr, from.Send(to, req).String(), gains})
	}
	update := call.Caller.NewRequest(sip.MethodUpdate)
	update.SetBody("application/sdp", siptest.Offer)
	add(phone, psap, v.access, update, "Resource-Priority: esnet.1")
	add(psap, phone, l.ecscf, call.Callee.NewRequest(sip.MethodInfo), "INFO")
	add(phone, psap, v.access, phone.Request(sip.MethodMessage, sos, "From: "+user.sipID+";tag=m"), user.telID)
	f.File, _ = os.ReadFile(filepath.Join(v.Dir, "mayday.db"))
	psap.Close()
	phone.Close()
	f.write(t, path)
}

func (f *stored) write(t *testing.T, path string) {
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_ = json.NewEncoder(packer).Encode(f)
	_ = packer.Close()
	if err := os.WriteFile(path, packed.Bytes(), 0o644); err != nil {
		t.Fatal(err)
	}
}
