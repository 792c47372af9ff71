package locate

import (
	"errors"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"mayday/internal/sip"
)

func TestAServerThatMishandlesSomeQueriesStillGivesTheAddress(t *testing.T) {
	var queries atomic.Int32
	for name, f := range map[string]fault{
		"drops all but A":   only(drop, dns.TypeNAPTR, dns.TypeSRV, dns.TypeAAAA),
		"refuses all but A": only(refuse, dns.TypeNAPTR, dns.TypeSRV, dns.TypeAAAA),
		"says NXDOMAIN to all but A": only(func(w dns.ResponseWriter, reply *dns.Msg) {
			reply.Rcode = dns.RcodeNameError
			_ = w.WriteMsg(reply)
		}, dns.TypeNAPTR, dns.TypeSRV, dns.TypeAAAA),
		"loses the first A query": only(func(w dns.ResponseWriter, reply *dns.Msg) {
			if queries.Add(1) > 1 {
				_ = w.WriteMsg(reply)
			}
		}, dns.TypeA),
		"sends junk and false replies first": only(func(w dns.ResponseWriter, reply *dns.Msg) {
			_, _ = w.Write([]byte("junk"))
			_, _ = w.Write([]byte("junk that is longer than a header"))
			wrongID, wrongName := reply.Copy(), reply.Copy()
			wrongID.Id++
			wrongName.Question[0].Name = "other.test."
			for _, wrong := range []*dns.Msg{wrongID, wrongName} {
				wrong.Answer[0].(*dns.A).A = net.IPv4(127, 0, 0, 66)
				_ = w.WriteMsg(wrong)
			}
			_ = w.WriteMsg(reply)
		}, dns.TypeA),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := startDNS(t, "p A 127.0.0.1")
			server.set(f)
			newResolver(t, Settings{Timeout: 900 * time.Millisecond}, server).expect(sip.Hop{Host: "p.test"}, "UDP 127.0.0.1:5060")
		})
	}
}

func TestADroppedAAAAQueryDoesNotUseUpTheDeadline(t *testing.T) {
	t.Parallel()
	server := startDNS(t, "p A 127.0.0.1")
	server.set(only(drop, dns.TypeAAAA))
	start := time.Now()
	newResolver(t, Settings{}, server).expect(sip.Hop{Host: "p.test"}, "UDP 127.0.0.1:5060")
	if took := time.Since(start); took >= defaultTimeout {
		t.Errorf("took %v", took)
	}
}

func TestABadFirstServerIsPassedOverAndThenAskedLast(t *testing.T) {
	for name, f := range map[string]fault{
		"silent":   drop,
		"refusing": refuse,
		"not recursive": func(w dns.ResponseWriter, reply *dns.Msg) {
			reply.Rcode, reply.Answer, reply.RecursionAvailable = dns.RcodeSuccess, nil, false
			_ = w.WriteMsg(reply)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			bad, good := startDNS(t, zone), startDNS(t, zone)
			bad.set(f)
			newResolver(t, Settings{Timeout: 3 * time.Second}, bad, good).expect(sip.Hop{Host: "prefs.test"}, "TCP 127.0.0.1:5009")
			if first, later := bad.count("NAPTR"), bad.count("SRV"); first == 0 || later != 0 {
				t.Errorf("the bad server got %d NAPTR and %d SRV queries", first, later)
			}
		})
	}
}

func TestSilenceEndsAtTheDeadlineAndIsNotTakenForAMissingName(t *testing.T) {
	t.Parallel()
	server := startDNS(t, zone)
	server.set(drop)
	start := time.Now()
	_, err := newResolver(t, Settings{Timeout: 100 * time.Millisecond}, server).lookup(sip.Hop{Host: "full.test"})
	if took := time.Since(start); !errors.Is(err, errTimeout) || errors.Is(err, ErrNotFound) || took > time.Second {
		t.Errorf("%v after %v", err, took)
	}
}

func FuzzParseReply(f *testing.F) {
	request := new(dns.Msg).SetQuestion("p.test.", dns.TypeA)
	request.Id = 1
	reply := new(dns.Msg).SetReply(request)
	reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: "p.test.", Rrtype: dns.TypeA}, A: net.IPv4(127, 0, 0, 1)}}
	packet, err := reply.Pack()
	if err != nil {
		f.Fatal(err)
	}
	f.Add(packet)
	f.Fuzz(func(t *testing.T, packet []byte) {
		if reply, ok := parseReply(packet, request); ok {
			recordsFor(reply, "p.test.", dns.TypeA)
			if packet[0] != 0 || packet[1] != 1 || packet[2]&0x80 == 0 { // ID and QR, RFC 1035 4.1.1
				t.Fatalf("took %x for the reply", packet)
			}
		}
	})
}
