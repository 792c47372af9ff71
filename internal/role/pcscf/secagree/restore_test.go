package secagree

import (
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/ims/ipsec"
	"mayday/internal/sip"
)

func (n *node) restore(from *node, sets ...*Set) {
	n.t.Helper()
	for _, s := range sets {
		if err := n.Restore(s.storeKey(), from.records.all()[s.storeKey()]); err != nil {
			n.t.Fatal(err)
		}
	}
}

// withStandby runs a test with two nodes, each with its own kernel.
func withStandby(t *testing.T, test func(t *testing.T, active, standby *node)) {
	withNode(t, func(t *testing.T, active *node) {
		standby := newNode(t, newKernel())
		defer standby.Close()
		test(t, active, standby)
	})
}

func TestARestartKeepsTheStoredSetsAndSweepsTheRest(t *testing.T) {
	for _, storeIsLate := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			kernel := newKernel()
			first := newNode(t, kernel)
			alice, _ := first.register(user("alice"), 1, nil)
			bob, _ := first.register(user("bob"), 2, nil)
			first.challenge(user("carol"), 3, nil)
			first.Close()
			kernel.want(t, "after Close", alice, bob)

			second := newNode(t, kernel)
			defer second.Close()
			if storeIsLate {
				second.sweepWhenLoaded()
				kernel.want(t, "before the store is loaded", alice, bob)
			}
			second.restore(first, alice)
			second.HoldSets(user("alice"))
			close(second.loaded)
			if !storeIsLate {
				second.sweepWhenLoaded()
			}
			sleep(2 * time.Hour)
			kernel.want(t, "after the restart", alice)
			if !second.delivers(alice.atServerPort(sip.UDP), "INVITE") {
				t.Fatal("the restored set carries nothing")
			}
			if s, stage := second.CameBy(second.received[0]); s.Protection != user("alice") || stage != Established {
				t.Errorf("it is %v at stage %d", s.Protection, stage)
			}
		})
	}
}

func TestBothSetsOfANewAuthenticationAreRestoredInEitherOrder(t *testing.T) {
	for _, reversed := range []bool{false, true} {
		withStandby(t, func(t *testing.T, active, standby *node) {
			old, _ := active.register(user("alice"), 1, nil)
			sleep(time.Second)
			next, _ := active.register(user("alice"), 2, old)
			order := []*Set{old, next}
			if reversed {
				slices.Reverse(order)
			}
			standby.restore(active, order...)
			standby.kernel.want(t, "once restored", old, next)
			standby.wantStage(old, Superseded)
			if s := standby.sending(user("alice")); s.Set != old.Set {
				t.Error("requests go by a set that the phone has not used")
			}
		})
	}
}

func TestAStandbyFollowsEachChangeOfASet(t *testing.T) {
	withStandby(t, func(t *testing.T, active, standby *node) {
		old, _ := active.register(user("alice"), 1, nil)
		standby.restore(active, old)
		standby.HoldSets(user("alice"))
		sleep(time.Second)
		next, _ := active.register(user("alice"), 2, old)
		standby.restore(active, next)
		standby.wantStage(old, Superseded) // before its own record says so
		standby.restore(active, old)
		sleep(10 * time.Minute)
		standby.kernel.want(t, "while the phone has not moved", old, next)
		active.delivers(next.atServerPort(sip.UDP), "INVITE")
		active.records.Delete(old.storeKey())
		standby.restore(active, old)
		standby.kernel.want(t, "after the removal", next)
	})
}

func TestARestoredSetThatNothingHoldsEndsOnThisNodeOnly(t *testing.T) {
	withStandby(t, func(t *testing.T, active, standby *node) {
		standby.store.Sets = active.records
		s, _ := active.register(user("alice"), 1, nil)
		standby.restore(active, s)
		sleep(linger)
		standby.kernel.want(t, "after lingering")
		if len(active.records.all()) != 1 {
			t.Error("the standby has deleted the other node's record")
		}
	})
}

func TestOfTwoRecordsThatConflictTheNewerStays(t *testing.T) {
	for _, reversed := range []bool{false, true} {
		withStandby(t, func(t *testing.T, active, standby *node) {
			old, _ := active.register(user("alice"), 1, nil)
			stale := active.records.all()[old.storeKey()]
			sleep(time.Second)
			next, _ := active.register(user("alice"), 1, nil)
			active.records.Put(old.storeKey(), stale, time.Now().Add(time.Hour))
			order := []*Set{old, next}
			if reversed {
				slices.Reverse(order)
			}
			standby.restore(active, order...)
			standby.kernel.want(t, "once restored", next)
		})
	}
}

func TestARecordThatCannotBeUsedIsLeftOut(t *testing.T) {
	withStandby(t, func(t *testing.T, active, standby *node) {
		s, _ := active.register(user("alice"), 1, nil)
		value := active.records.all()[s.storeKey()]
		if standby.Restore(s.storeKey(), value[:len(value)-1]) == nil || standby.Restore("100@127.0.0.1", value) == nil {
			t.Error("a damaged record, or one under another key, gives no error")
		}
		standby.kernel.refusal = ipsec.ErrNoESP
		standby.restore(active, s)
		standby.kernel.want(t, "after the kernel's refusal")
		standby.wantStage(s, Removed)

		standby.kernel.refusal = nil
		standby.ports[0].Server = netip.MustParseAddrPort("127.0.0.9:5064")
		standby.restore(active, s)
		standby.kernel.want(t, "at another address")
	})
}

// RFC 4303 3.4.3.
func TestSequenceNumbersMoveAheadWhenTheNodeGainsItsAddress(t *testing.T) {
	withStandby(t, func(t *testing.T, active, standby *node) {
		s, _ := active.register(user("alice"), 1, nil)
		standby.restore(active, s)
		standby.HoldSets(user("alice"))
		sleep(time.Minute)
		restored := standby.kernel.sequence
		standby.kernel.gained <- s.Local.Addr
		synctest.Wait()
		if restored != 1<<16 || standby.kernel.sequence != restored+6000 {
			t.Errorf("the sequence number went from %d to %d", restored, standby.kernel.sequence)
		}
	})
}
