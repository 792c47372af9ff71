package pcscf_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"time"

	"mayday/internal/config"
	"mayday/internal/node"
	"mayday/internal/role/pcscf"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
	"mayday/internal/sip/transport"
	"mayday/internal/sip/transport/memory"
)

const benchDomain = "ims.mnc001.mcc001.3gppnetwork.org"

const benchConfig = `
network: {plmn: "001-01"}
pcscf: {listen: 127.0.1.1, home: "sip:127.0.0.1:5080", ecscf: "sip:127.0.0.1:5070", timers: {t1: 1ms}}
probe_interval: 0s`

func phoneFlow(i int) transport.Flow {
	addr := netip.AddrFrom4([4]byte{127, byte(2 + i>>16), byte(i >> 8), byte(i)})
	access := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 1, 1}), 5060)
	return transport.Flow{Side: transport.Access, Transport: sip.UDP, Local: access, Remote: netip.AddrPortFrom(addr, 5060)}
}

// populate registers n phones, with their subscriptions, through the real procedures in memory.
// It returns the heap that they hold once their transactions have gone.
func populate(b *testing.B, n int) (*pcscf.PCSCF, uint64) {
	heap := func() uint64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return stats.HeapAlloc
	}
	c, err := config.Parse("mayday.yaml", []byte(benchConfig))
	if err != nil {
		b.Fatal(err)
	}
	network := memory.New()
	home := siptest.InMemory(b, network, "127.0.0.1:5080")
	assembled, err := node.Assemble(c, node.Options{Network: node.Memory{SIP: network}})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(assembled.Close)
	role, engine := assembled.Roles.PCSCF, assembled.PCSCF.Proxy

	before := heap()
	for i := range n {
		flow, imsi := phoneFlow(i), fmt.Sprintf("00101%010d", i)
		user, contact := "<sip:"+imsi+"@"+benchDomain+">", fmt.Sprintf(`<sip:%s>;+sip.instance="<urn:gsma:imei:35209900-%06d-0>"`, flow.Remote, i)
		req := siptest.With(sip.NewRequest(sip.MethodRegister, "sip:"+benchDomain, user, user), "Contact: "+contact,
			"Via: SIP/2.0/UDP "+flow.Remote.String()+";branch=z9hG4bK1", `Authorization: Digest username="`+imsi+"@"+benchDomain+`", response="`+strings.Repeat("0", 32)+`"`)
		network.Deliver(memory.Packet{Transport: sip.UDP, From: flow.Remote, To: flow.Local, Data: req.Bytes()})
		register := home.Next(time.Second)
		register.Reply(siptest.With(sip.NewResponse(register.Message, sip.StatusOK), "Contact: "+contact+";expires=3600",
			fmt.Sprintf("P-Associated-URI: <sip:+43%09d@%s>, <tel:+43%09[1]d>, %[3]s", i, benchDomain, user), "Service-Route: <sip:orig@scscf."+benchDomain+":6060;lr>"))
		subscribe := home.Next(time.Second)
		subscribe.Reply(siptest.With(home.Response(subscribe, sip.StatusOK), "Expires: 4200"))
	}
	time.Sleep(time.Second)
	if role.Registrations() != n || engine.Transactions.Len() != 0 {
		b.Fatalf("%d registrations and %d transactions", role.Registrations(), engine.Transactions.Len())
	}
	return role, heap() - before
}

// BenchmarkRegistrations measures the heap that a registration holds, and three lookups. "request" goes from the bytes of
// a random phone's INVITE to the decision. "index" is the search alone, which with every phone calling in turn
// measures the processor's cache; "index-1000" is the same for 1,000 of them.
func BenchmarkRegistrations(b *testing.B) {
	for _, n := range []int{1000, 100_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			role, held := populate(b, n)
			r := rand.New(rand.NewPCG(1, 1))
			invite := siptest.With(siptest.InMemory(b, memory.New(), "127.0.0.1:1").Request(sip.MethodInvite, "tel:112"), "Via: SIP/2.0/UDP 127.0.0.1:1").Bytes()
			b.Run("request", func(b *testing.B) {
				for b.Loop() {
					req, _ := sip.Parse(invite)
					if len(role.Decide(req, phoneFlow(r.IntN(n))).Asserted) != 2 {
						b.Fatal("a phone was not found")
					}
				}
				b.ReportMetric(float64(held)/float64(n), "B/registration")
			})
			for name, calling := range map[string]int{"index": n, "index-1000": 1000} {
				b.Run(name, func(b *testing.B) {
					for b.Loop() {
						if role.RegistrationsAt(phoneFlow(r.IntN(calling)*(n/calling))) != 1 {
							b.Fatal("a phone was not found")
						}
					}
				})
			}
		})
	}
}
