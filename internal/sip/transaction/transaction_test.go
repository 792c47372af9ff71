package transaction_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// bench is a transaction layer and one peer, in memory and on a fake clock. It is the layer's user as well.
type bench struct {
	*testing.T
	network *siptest.Memory
	layer   *transaction.Layer
	peer    *siptest.Peer
	start   time.Time

	onRequest func(*transaction.Incoming, *transaction.Server)
	events    chan string
}

func run(t *testing.T, test func(*bench)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		b := &bench{T: t, network: siptest.NewMemory(t), start: time.Now(), events: make(chan string, 100)}
		b.layer = transaction.New(b.network, b, transaction.Settings{})
		b.network.Handler, b.peer = b.layer, b.network.Peer("127.0.0.2:5060")
		defer b.layer.Close()
		test(b)
		time.Sleep(129 * time.Second)
		if n := b.layer.Len(); n != 0 {
			t.Errorf("%d transactions are left", n)
		}
	})
}

func (b *bench) note(what string) { b.events <- what + "@" + time.Since(b.start).String() }

func (b *bench) Request(req *transaction.Incoming, tx *transaction.Server) {
	b.note(string(req.Method))
	if tx != nil {
		b.onRequest(req, tx)
	}
}

func (b *bench) Response(res *transaction.Incoming) { b.note(res.Status.String()[:3]) }

func (b *bench) Failed(err error) {
	b.note(map[bool]string{true: "timeout", false: "unreachable"}[errors.Is(err, transaction.ErrTimeout)])
}

func (b *bench) answerWith(statuses ...sip.Status) {
	b.onRequest = func(req *transaction.Incoming, tx *transaction.Server) {
		for _, status := range statuses {
			tx.Respond(sip.NewResponse(req.Message, status))
		}
	}
}

// send starts a client transaction, and returns a way to act on it.
func (b *bench) send(req *sip.Message, path transaction.Path) (do func(func(*transaction.Client))) {
	path.Flow = transport.Flow{Transport: b.peer.Transport, Local: b.network.Core, Remote: b.peer.Addr}
	shard := b.layer.Shard(req.Header.Get(sip.CallID))
	var client *transaction.Client
	var err error
	shard.Do(func() { client, err = shard.Send(req, path, b) })
	if err != nil {
		b.Fatal(err)
	}
	return func(f func(*transaction.Client)) { shard.Do(func() { f(client) }) }
}

func (b *bench) request(method sip.Method) *sip.Message {
	return b.peer.Request(method, "sip:a@127.0.0.2")
}

// wantWire lets time pass until the given moment, and compares what the peer has received with "NAME@TIME ...".
func (b *bench) wantWire(until time.Duration, want string) {
	b.Helper()
	time.Sleep(until - time.Since(b.start))
	synctest.Wait()
	var got []string
	for p := b.peer.Next(0); p != nil; p = b.peer.Next(0) {
		got = append(got, strings.Fields(p.Name())[0]+"@"+p.At.Sub(b.start).String())
	}
	if !slices.Equal(got, strings.Fields(want)) {
		b.Errorf("the peer got\n%v, want\n[%s]", got, want)
	}
}

func (b *bench) wantEvents(want string) {
	b.Helper()
	synctest.Wait()
	var got []string
	for len(b.events) > 0 {
		got = append(got, <-b.events)
	}
	if !slices.Equal(got, strings.Fields(want)) {
		b.Errorf("the user got %v, want [%s]", got, want)
	}
}

// The times in these tests are those of RFC 3261 table 4 and RFC 6026 8.11, with T1 = 500 ms, T2 = 4 s and T4 = 5 s.

func TestTimerADoublesUntilTimerB(t *testing.T) {
	run(t, func(b *bench) {
		b.send(b.request(sip.MethodInvite), transaction.Path{})
		b.wantWire(time.Minute, "INVITE@0s INVITE@500ms INVITE@1.5s INVITE@3.5s INVITE@7.5s INVITE@15.5s INVITE@31.5s")
		b.wantEvents("timeout@32s")
	})
}

func TestTimerEStopsDoublingAtT2UntilTimerF(t *testing.T) {
	run(t, func(b *bench) {
		b.send(b.request(sip.MethodBye), transaction.Path{})
		b.wantWire(time.Minute, "BYE@0s BYE@500ms BYE@1.5s BYE@3.5s BYE@7.5s BYE@11.5s BYE@15.5s BYE@19.5s BYE@23.5s BYE@27.5s BYE@31.5s")
		b.wantEvents("timeout@32s")
	})
}

func TestTimerEGoesToT2AfterAProvisionalResponse(t *testing.T) {
	run(t, func(b *bench) {
		b.send(b.request(sip.MethodBye), transaction.Path{})
		bye := b.peer.Expect("BYE")
		b.peer.Respond(bye, sip.StatusTrying)
		b.wantWire(9*time.Second, "BYE@500ms BYE@4.5s BYE@8.5s")
		b.peer.Respond(bye, sip.StatusOK)
		b.peer.Respond(bye, sip.StatusOK)
		b.wantWire(time.Minute, "")
		b.wantEvents("100@0s 200@9s")
	})
}

func TestNothingIsRetransmittedOnTCP(t *testing.T) {
	run(t, func(b *bench) {
		b.peer.Transport = sip.TCP
		b.send(b.request(sip.MethodInvite), transaction.Path{})
		b.answerWith(sip.StatusForbidden)
		b.peer.Send(b.network.Core, b.request(sip.MethodInvite))
		b.wantWire(time.Minute, "INVITE@0s 403@0s")
		b.wantEvents("INVITE@0s timeout@32s")
	})
}

func TestAFailureIsAcknowledgedEachTimeUntilTimerD(t *testing.T) {
	run(t, func(b *bench) {
		b.send(siptest.With(b.request(sip.MethodInvite), "Route: <sip:r;lr>"), transaction.Path{})
		invite := b.peer.Expect("INVITE")
		b.peer.Respond(invite, sip.StatusRinging)
		b.wantWire(100*time.Second, "") // no Timer B once it has been answered
		busy := b.peer.Respond(invite, sip.StatusBusyHere)
		ack := b.peer.Expect("ACK")
		ack.Want(t, sip.Via, invite.Header.Get(sip.Via))
		ack.Want(t, sip.To, busy.Header.Get(sip.To))
		ack.Want(t, sip.Route, "<sip:r;lr>")
		ack.Want(t, sip.CSeq, "1 ACK")
		for _, wait := range []time.Duration{31 * time.Second, 2 * time.Second} {
			time.Sleep(wait)
			invite.Reply(busy)
		}
		b.wantWire(140*time.Second, "ACK@2m11s")
		b.wantEvents("180@0s 486@1m40s")
	})
}

func TestEach2xxIsPassedUpUntilTimerM(t *testing.T) {
	run(t, func(b *bench) {
		b.send(b.request(sip.MethodInvite), transaction.Path{})
		invite := b.peer.Expect("INVITE")
		for _, wait := range []time.Duration{0, 31 * time.Second, 2 * time.Second} {
			time.Sleep(wait)
			b.peer.Respond(invite, sip.StatusOK)
			b.peer.Respond(invite, sip.StatusRinging)
		}
		b.wantWire(time.Minute, "")
		b.wantEvents("200@0s 200@31s")
	})
}

func TestCancelWaitsForAProvisionalResponseAndNotForEver(t *testing.T) {
	run(t, func(b *bench) {
		do := b.send(b.request(sip.MethodInvite), transaction.Path{})
		invite := b.peer.Expect("INVITE")
		do(func(c *transaction.Client) { c.Cancel("SIP;cause=200") })
		b.wantWire(time.Second, "INVITE@500ms")
		b.peer.Respond(invite, sip.StatusTrying)
		cancel := b.peer.Expect("CANCEL")
		cancel.Want(t, sip.Via, invite.Header.Get(sip.Via))
		cancel.Want(t, sip.Reason, "SIP;cause=200")
		b.wantWire(2*time.Second, "CANCEL@1.5s")
		b.peer.Respond(cancel, sip.StatusOK)
		b.wantWire(time.Minute, "")
		b.wantEvents("100@1s timeout@33s")
	})
}

func TestICMPEndsARequestUnlessItPersists(t *testing.T) {
	run(t, func(b *bench) {
		b.network.Refuse(b.peer.Addr, sip.UDP)
		b.send(b.request(sip.MethodInvite), transaction.Path{})
		b.send(b.request(sip.MethodBye), transaction.Path{Persist: true})
		time.Sleep(time.Minute)
		b.wantEvents("unreachable@0s timeout@32s")
	})
}

func TestALargeRequestGoesByTCPAndFallsBackToUDP(t *testing.T) {
	run(t, func(b *bench) {
		sendSized := func(size int, bySize bool, want sip.Transport) {
			t.Helper()
			req := b.request(sip.MethodMessage)
			const via = len("Via: SIP/2.0/UDP 127.0.1.1:5062;branch=z9hG4bK0123456789abcdef\r\nX: \r\n")
			req.Header.Add("X", strings.Repeat("x", size-via-req.Len()))
			b.send(req, transaction.Path{BySize: bySize})
			got := b.peer.Expect("MESSAGE")
			if got.Transport != want || len(got.Raw) != size || !strings.HasPrefix(got.Header.Get(sip.Via), "SIP/2.0/"+want.String()) {
				t.Errorf("%d bytes came by %s with Via %s, want %s", len(got.Raw), got.Transport, got.Header.Get(sip.Via), want)
			}
			b.peer.Respond(got, sip.StatusOK)
		}
		sendSized(1300, true, sip.UDP)
		sendSized(1301, true, sip.TCP)
		sendSized(1301, false, sip.UDP)
		b.network.Refuse(b.peer.Addr, sip.TCP)
		sendSized(1301, true, sip.UDP)
		b.wantEvents("200@0s 200@0s 200@0s 200@0s")
	})
}

func TestTimerGRepeatsAFailureUntilTimerH(t *testing.T) {
	run(t, func(b *bench) {
		b.answerWith(sip.StatusForbidden)
		b.peer.Send(b.network.Core, b.request(sip.MethodInvite))
		b.wantWire(time.Minute, "403@0s 403@500ms 403@1.5s 403@3.5s 403@7.5s 403@11.5s 403@15.5s 403@19.5s 403@23.5s 403@27.5s 403@31.5s")
	})
}

func TestTheAccessSideHasTheTimersOfTS24229(t *testing.T) {
	run(t, func(b *bench) {
		b.answerWith(sip.StatusForbidden)
		b.peer.Send(b.network.Access, b.request(sip.MethodInvite))
		b.wantWire(time.Minute, "403@0s 403@2s 403@6s 403@14s 403@30s 403@46s")
	})
}

func TestAnAckEndsTimerGAndIsAbsorbedUntilTimerI(t *testing.T) {
	run(t, func(b *bench) {
		b.answerWith(sip.StatusForbidden)
		invite := b.peer.Send(b.network.Core, b.request(sip.MethodInvite))
		ack := sip.NewAck(invite, b.peer.Expect("403").Message).String()
		for _, wait := range []time.Duration{time.Second, 4900 * time.Millisecond, 200 * time.Millisecond} {
			time.Sleep(wait)
			b.peer.SendRaw(b.network.Core, ack)
		}
		b.wantWire(time.Minute, "403@500ms")
		b.wantEvents("INVITE@0s ACK@6.1s")
	})
}

func TestARepeatedRequestGetsTheLastResponseAndDoesNotReachTheUser(t *testing.T) {
	for name, c := range map[string]struct {
		method       sip.Method
		answers      []sip.Status
		wire, events string
	}{
		"Timer J": {sip.MethodBye, []sip.Status{200, 500}, "200@0s 200@31s 200@33s", "BYE@0s BYE@33s"},
		"Timer L": {sip.MethodInvite, []sip.Status{180, 200}, "180@0s 200@0s 180@33s 200@33s", "INVITE@0s INVITE@33s"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(b *bench) {
				b.answerWith(c.answers...)
				req := b.peer.Send(b.network.Core, b.request(c.method))
				for _, wait := range []time.Duration{31 * time.Second, 2 * time.Second} {
					time.Sleep(wait)
					b.peer.SendRaw(b.network.Core, req.String())
				}
				b.wantWire(time.Minute, c.wire)
				b.wantEvents(c.events)
			})
		})
	}
}

func TestEachOfManyFinishedTransactionsRepeatsItsOwnResponse(t *testing.T) {
	run(t, func(b *bench) {
		b.answerWith(sip.StatusOK)
		var requests, responses []string
		for i := range 3000 {
			time.Sleep(time.Duration(i%7) * 10 * time.Millisecond * time.Duration(i/1000)) // first a burst, then a trickle
			requests = append(requests, b.peer.Send(b.network.Core, b.request(sip.MethodMessage)).String())
			responses = append(responses, b.peer.Next(0).Raw)
			<-b.events
			earlier := max(0, i-400)
			b.peer.SendRaw(b.network.Core, requests[earlier])
			if b.peer.Next(0).Raw != responses[earlier] {
				t.Fatalf("request %d got another response the second time", earlier)
			}
		}
	})
}

func TestRequestsWithoutAnRFC3261BranchAreToldApart(t *testing.T) {
	run(t, func(b *bench) {
		b.answerWith(sip.StatusOK)
		req := siptest.With(b.request(sip.MethodMessage), "Via: SIP/2.0/UDP 127.0.0.2")
		b.peer.SendRaw(b.network.Core, req.String())
		b.peer.SendRaw(b.network.Core, req.String())
		b.peer.SendRaw(b.network.Core, siptest.With(req, "From: <sip:a@b>;tag=other").String())
		b.wantEvents("MESSAGE@0s MESSAGE@0s")
	})
}

func TestCancelIsAnsweredByWhetherItsInviteIsKnownOnThatSide(t *testing.T) {
	run(t, func(b *bench) {
		b.answerWith(sip.StatusOK)
		invite := b.peer.Send(b.network.Core, b.request(sip.MethodInvite))
		b.peer.SendRaw(b.network.Access, sip.NewCancel(invite).String())
		b.peer.SendRaw(b.network.Core, sip.NewCancel(invite).String())
		b.wantWire(time.Second, "200@0s 481@0s 200@0s")
	})
}

func TestAPanicCostsOneMessage(t *testing.T) {
	run(t, func(b *bench) {
		b.onRequest = func(*transaction.Incoming, *transaction.Server) { panic("a bug") }
		req := b.request(sip.MethodMessage)
		b.peer.Send(b.network.Core, req)
		b.answerWith(sip.StatusOK)
		b.peer.Send(b.network.Core, req)
		b.wantWire(time.Second, "500@0s 200@0s")
		if n := b.layer.Stats.Panics.Load(); n != 1 {
			t.Errorf("counted %d panics", n)
		}
	})
}
