package secagree

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"mayday/internal/ims/ipsec"
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

func TestAChallengeAnnouncesOurPortsAndNewSPIs(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		s := n.challenge(user("alice"), 1, nil)
		got := s.SecurityServer()
		if got.Suite != n.Suites()[0] || got.PortS != 5064 || got.PortC != 5065 || got.SPIC == got.SPIS || min(got.SPIC, got.SPIS) < 256 {
			t.Errorf("Security-Server is %s", got)
		}
		if !s.SameOffer(n.offer(user("alice"), 1, s)) || s.SameOffer(n.offer(user("alice"), 2, s)) {
			t.Error("a changed Security-Client is not told from a repeated one")
		}
		if n.ServerPort(netip.MustParseAddr("127.0.0.9")).IsValid() {
			t.Error("an address without protected ports has one")
		}
	})
}

func TestATemporarySetCarriesOnlyREGISTERAndRunsOut(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		s := n.challenge(user("alice"), 1, nil)
		if !n.delivers(s.atServerPort(sip.UDP), "REGISTER") || n.delivers(s.atServerPort(sip.UDP), "INVITE") {
			t.Error("it does not carry exactly REGISTER")
		}
		sleep(temporaryLifetime - time.Second)
		n.wantStage(s, Temporary)
		n.kernel.want(t, "before reg-await-auth", s)
		sleep(time.Second)
		n.wantStage(s, Removed)
		n.kernel.want(t, "after reg-await-auth")
	})
}

func TestAnAbandonedSetLingersForItsRefusalAndCannotBeEstablished(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		s := n.challenge(user("alice"), 1, nil)
		n.Abandon(s)
		n.Establish(s, time.Time{})
		n.wantStage(s, Abandoned)
		sleep(linger)
		n.kernel.want(t, "after lingering")
	})
}

func TestAnEstablishedSetLastsAsLongAsItIsHeld(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		s, registration := n.register(user("alice"), 1, nil)
		n.delivers(s.atServerPort(sip.UDP), "INVITE")
		call := n.Hold(n.received[0])
		registration.Release()
		sleep(10 * time.Hour)
		n.kernel.want(t, "during a long call", s)
		if len(n.records.all()) != 1 {
			t.Error("its record has run out during the call")
		}
		call.Release()
		sleep(linger - time.Second)
		n.wantStage(s, Established)
		sleep(time.Second)
		n.kernel.want(t, "after the call")
		if len(n.records.all()) != 0 {
			t.Error("its record is left")
		}
	})
}

func TestTheEngineSeesOneFlowBetweenTheServerPorts(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		s, _ := n.register(user("alice"), 1, nil)
		for actual, spi := range map[transport.Flow]uint32{s.atServerPort(sip.TCP): s.Local.SPIS, s.atClientPort(sip.TCP): s.Local.SPIC} {
			want := transport.Flow{Side: transport.Access, Transport: sip.TCP, Local: s.Local.Server(), Remote: s.Remote.Server(), SPI: spi}
			n.failed = nil
			n.Network.Failed(transport.Link{Flow: actual})
			if !n.delivers(actual, "INVITE") || n.received[0] != want || !slices.Equal(n.failed, n.received) || s.actualFlow(want) != actual {
				t.Errorf("%v came as %v and failed as %v", actual, n.received, n.failed)
			}
		}
		stranger := s.atServerPort(sip.UDP).ToPort(9)
		if _, err := n.Send(stranger, []byte("BYE"), transport.DialNever); !errors.Is(err, errNoSet) || n.delivers(stranger, "REGISTER") {
			t.Errorf("a flow with no set is served: %v", err)
		}
		plain := stranger
		plain.Local = netip.MustParseAddrPort("127.0.0.1:5060")
		if !n.delivers(plain, "INVITE") || n.received[0] != plain {
			t.Errorf("an unprotected flow came as %v", n.received)
		}
	})
}

// TS 33.203 7.4.2a.
func TestRequestsGoByTheOldSetUntilThePhoneUsesTheNew(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		alice := user("alice")
		sending := func() *Set {
			n.mu.Lock()
			defer n.mu.Unlock()
			return n.sending(alice)
		}
		old, _ := n.register(alice, 1, nil)
		next, _ := n.register(alice, 2, old)
		sleep(10 * time.Minute)
		n.wantStage(old, Superseded)
		if sending() != old {
			t.Error("requests go by a set that the phone has not used")
		}
		n.delivers(next.atServerPort(sip.UDP), "INVITE")
		if sending() != next {
			t.Error("requests still go by the old set")
		}
		n.kernel.want(t, "once the phone has moved", old, next)
		sleep(linger)
		n.kernel.want(t, "after lingering", next)
	})
}

// TS 33.203 7.1.
func TestThePortsAndSPIsOfASetInUseAreRefused(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		s, _ := n.register(user("alice"), 1, nil)
		n.delivers(s.atServerPort(sip.UDP), "INVITE")
		sameSPI := n.offer(user("bob"), 2, nil)
		sameSPI.Remote.SPIS = s.Remote.SPIC
		for offer, want := range map[*Set]error{
			n.offer(user("bob"), 1, nil): ErrPortInUse, n.offer(user("alice"), 1, s): ErrPortInUse, sameSPI: ErrSPIInUse,
		} {
			if checked, proposed := n.Check(offer), n.try(offer); !errors.Is(checked, want) || !errors.Is(proposed, want) {
				t.Errorf("got %v and %v, want %v", checked, proposed, want)
			}
		}
		n.kernel.want(t, "after the refusals", s)
	})
}

func TestUnfinishedSetsAreBoundedAndLeaveRoomForEmergencies(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		at := func(host byte, i uint16) Protection {
			return Protection{Addr: netip.AddrFrom4([4]byte{127, 0, 0, host}), Private: string(rune('a' + i))}
		}
		for i := range uint16(maxTemporaryAtAddress) {
			n.challenge(at(2, i), i, nil)
		}
		if err := n.try(n.offer(at(2, 20), 20, nil)); !errors.Is(err, ErrNoRoom) {
			t.Errorf("beyond the limit of one address: %v", err)
		}
		n.challenge(at(3, 1), 1, nil)
		n.challenge(at(4, 1), 1, nil)
		last := at(5, 1)
		if err := n.try(n.offer(last, 1, nil)); !errors.Is(err, ErrNoRoom) {
			t.Errorf("beyond MaxTemporary: %v", err)
		}
		emergency := last
		emergency.Emergency = true
		n.wantStage(n.challenge(emergency, 2, nil), Temporary)
		sleep(temporaryLifetime)
		n.wantStage(n.challenge(last, 1, nil), Temporary)
	})
}

func TestANewAttemptDisplacesThePhonesUnfinishedOne(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		n.challenge(user("alice"), 1, nil)
		n.kernel.want(t, "after the second attempt", n.challenge(user("alice"), 1, nil))
	})
}

func TestASetThatTheKernelRefusesIsRemoved(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		n.kernel.refusal = ipsec.ErrNoESP
		s := n.offer(user("alice"), 1, nil)
		if err := n.try(s); !errors.Is(err, ipsec.ErrNoESP) {
			t.Errorf("got %v", err)
		}
		n.wantStage(s, Removed)
	})
}

func TestASuspendedSetComesBackIfTheChallengeIsNotAnswered(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		old, _ := n.register(user("alice"), 1, nil)
		n.kernel.want(t, "during the challenge", n.challenge(user("alice"), 1, nil))
		sleep(maxSuspension)
		n.kernel.want(t, "after the challenge", old)
		if !n.delivers(old.atServerPort(sip.UDP), "INVITE") {
			t.Error("it carries nothing")
		}
	})
}

func TestAnotherPhoneTakesTheAddressOfASilentOne(t *testing.T) {
	withNode(t, func(t *testing.T, n *node) {
		old, _ := n.register(user("alice"), 1, nil)
		n.delivers(old.atServerPort(sip.UDP), "INVITE")
		sleep(temporaryLifetime + time.Second)
		s := n.challenge(user("bob"), 1, nil)
		if ended := n.Establish(s, time.Time{}); !slices.Equal(ended, []Protection{user("alice")}) {
			t.Errorf("it has ended %v", ended)
		}
		n.wantStage(old, Removed)
		n.kernel.want(t, "after the authentication", s)
	})
}
