package pcc_test

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"mayday/internal/ims/pcc"
	"mayday/internal/sim/policy"
)

func TestARefusalIsReportedWithItsCode(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{})
		request := emergencyCall(audio)
		request.UE = netip.MustParseAddr("127.0.0.46")
		for behaviour, codes := range map[policy.Behaviour]map[bool]int{
			{Refuse: true}: {false: 5063, true: 403},
			{Strict: true}: {false: 5065, true: 500},
		} {
			sim.SetBehaviour(behaviour)
			got := b.ask(client, request)
			if refusal, _ := errors.AsType[pcc.Refusal](got.Err); refusal.Code != codes[b.n5] {
				b.Errorf("%+v gives %v", behaviour, got.Err)
			}
		}
	})
}

func TestASessionWithAJunkAnswerIsStillEnded(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{Junk: true})
		if got := b.ask(client, emergencyCall(audio)); !errors.Is(got.Err, pcc.ErrJunk) {
			b.Errorf("got %+v", got)
		}
		b.awaitSessions(sim, 1, 0)
	})
}

func TestASlowFunctionCostsTheDeadlineAndItsLateSessionIsEnded(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(50*time.Millisecond, policy.Behaviour{Delay: 1500 * time.Millisecond})
		c := open(client, emergencyCall(audio))
		c.End()
		if got := receive(b, c.ready); !errors.Is(got.Err, pcc.ErrLate) || got.Took < 50*time.Millisecond {
			b.Errorf("got %+v", got)
		}
		b.awaitSessions(sim, 1, 0)
		if len(c.ready) > 0 {
			b.Error("Ready came twice")
		}
	})
}

func TestAFunctionThatIsDownCostsNothingAndIsUsedAgainWhenBack(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{})
		before := b.establish(client, emergencyCall(audio))
		sim.Close()
		during := open(client, emergencyCall(audio))
		if got := receive(b, during.ready); !errors.Is(got.Err, pcc.ErrDown) || got.Took >= patience {
			b.Errorf("got %+v", got)
		}
		sim = b.simulatorAt(addressOf(sim))
		b.eventually("the client to reconnect", func() bool { return b.ask(client, emergencyCall()).Err == nil })
		before.Update(fromPhone(audio), fromPSAP(psapAudio))
		during.Update(fromPhone(audio), fromPSAP(psapAudio))
		b.awaitSessions(sim, 3, 2)
		client.Close()
	})
}

func TestAFrozenFunctionIsFoundOutAndItsSessionsEndOnceItThaws(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(20*time.Millisecond, policy.Behaviour{})
		c := open(client, emergencyCall(audio))
		c.Update(fromPhone(audio), fromPSAP(psapAudio))
		b.awaitUpdates(sim, 1)
		sim.SetBehaviour(policy.Behaviour{Frozen: true})
		c.End()
		b.eventually("the function to count as down", func() bool { return errors.Is(b.ask(client, emergencyCall()).Err, pcc.ErrDown) })
		sim.SetBehaviour(policy.Behaviour{})
		b.eventually("the session to end", func() bool { return len(sim.Sessions()) == 0 })
	})
}

func TestTheSecondFunctionTakesOverFromOneThatDiesDuringARequest(t *testing.T) {
	onBoth(t, func(b bench) {
		first, second := b.simulatorAt(anyPort), b.simulatorAt(anyPort)
		client := b.client(patience, first.Target(), second.Target())
		time.Sleep(500 * time.Millisecond) // for both to connect
		first.SetBehaviour(policy.Behaviour{LoseAnswers: true})
		second.SetBehaviour(policy.Behaviour{LoseAnswers: true})
		c := open(client, emergencyCall(audio))
		b.eventually("either to be asked", func() bool { return first.Opened()+second.Opened() == 1 })
		if second.Opened() == 1 {
			first, second = second, first
		}
		second.SetBehaviour(policy.Behaviour{})
		first.Close()
		if got := receive(b, c.ready); got.IMSI != alice.IMSI {
			b.Errorf("got %+v", got)
		}
		b.awaitUpdates(second, 0)
		c.End()
		b.eventually("the session to end", func() bool { return len(second.Sessions()) == 0 })
	})
}

func TestAPhoneThatOneFunctionDoesNotKnowIsLookedForAtTheNext(t *testing.T) {
	onBoth(t, func(b bench) {
		first, second := b.simulatorAt(anyPort), b.simulatorAt(anyPort)
		first.SetBehaviour(policy.Behaviour{Strict: true})
		client := b.client(patience, first.Target(), second.Target())
		b.eventually("the first to connect", func() bool { b.ask(client, emergencyCall()); return first.Opened() > 0 })
		request := emergencyCall(audio)
		request.UE = netip.MustParseAddr("127.0.0.46")
		second.Attach(request.UE, policy.Subscriber{MSISDN: "432"})
		b.eventually("the second to name the caller", func() bool { return b.ask(client, request).MSISDN == "432" })
		b.eventually("every session to end", func() bool { return len(first.Sessions())+len(second.Sessions()) == 0 })
	})
}

func TestASlowFunctionIsTriedLast(t *testing.T) {
	onBoth(t, func(b bench) {
		slow, second := b.simulatorAt(anyPort), b.simulatorAt(anyPort)
		slow.SetBehaviour(policy.Behaviour{Delay: 1500 * time.Millisecond})
		client := b.client(300*time.Millisecond, slow.Target(), second.Target())
		b.eventually("a call to meet the slow one", func() bool { b.ask(client, emergencyCall()); return slow.Opened() > 0 })
		slow.SetBehaviour(policy.Behaviour{})
		b.eventually("its answer", func() bool { return len(slow.Sessions()) == 0 })
		before := second.Opened()
		b.ask(client, emergencyCall())
		b.eventually("the second to be asked", func() bool { return second.Opened() > before })
	})
}

func TestAPeerOfAnotherProtocolCountsAsDown(t *testing.T) {
	onBoth(t, func(b bench) {
		listener, err := net.Listen("tcp", anyPort.String())
		if err != nil {
			b.Fatal(err)
		}
		defer listener.Close()
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				_, _ = conn.Write([]byte("SIP/2.0 400 Bad Request\r\n\r\n"))
				conn.Close()
			}
		}()
		client := b.client(patience, map[bool]string{true: "http://"}[b.n5]+listener.Addr().String())
		if got := b.ask(client, emergencyCall(audio)); !errors.Is(got.Err, pcc.ErrDown) {
			b.Errorf("got %+v", got)
		}
	})
}

// One after another, the openings alone would take 15 s, which is past the deadline.
func TestManyCallsShareAFunctionThatTakes50Milliseconds(t *testing.T) {
	const calls = 300
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{Delay: 50 * time.Millisecond})
		var all sync.WaitGroup
		for range calls {
			c := open(client, emergencyCall(audio))
			all.Go(func() {
				if got := <-c.ready; got.IMSI != alice.IMSI {
					b.Errorf("got %+v", got)
				}
				c.Update(fromPhone(audio), fromPSAP(psapAudio))
				time.Sleep(60 * time.Millisecond)
				c.End()
			})
			time.Sleep(time.Millisecond)
		}
		all.Wait()
		b.awaitSessions(sim, calls, 0)
	})
}
