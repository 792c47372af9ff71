package secagree

import (
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/ims/ipsec"
	"mayday/internal/sip/transport"
)

// slowKernel takes a millisecond over each set.
type slowKernel struct{ ipsec.Kernel }

func (slowKernel) Install(ipsec.Set, time.Duration) error {
	time.Sleep(time.Millisecond)
	return nil
}

func (slowKernel) Release(ipsec.Ports) error { return nil }

// TS 24.229 5.2.10.1.
func TestAnEmergencyChallengeOvertakesThoseOfOtherPhones(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ports := ipsec.Ports{Server: netip.MustParseAddrPort("127.0.0.1:5064"), Clients: []uint16{5065, 5066}}
		x := New(transport.New(nil, transport.Settings{}), []ipsec.Ports{ports}, slowKernel{},
			Settings{TemporaryLifetime: time.Minute, MaxTemporary: 100}, Storage{}, slog.New(slog.DiscardHandler))
		defer x.Close()
		installed := make(chan uint16, 5)
		propose := func(phone string, n uint16, emergency bool) {
			addr := netip.MustParseAddr(phone)
			s := &Set{Protection: Protection{addr, "alice", emergency}, Set: ipsec.Set{
				Local:  ipsec.End{Addr: ports.Server.Addr()},
				Remote: ipsec.End{Addr: addr, Parameters: ipsec.Parameters{PortC: 6000 + n, PortS: 7000 + n, SPIC: 1000 + uint32(n), SPIS: 2000 + uint32(n)}},
			}}
			if err := x.Propose(s, func(error) { installed <- n }); err != nil {
				t.Fatal(err)
			}
			synctest.Wait()
		}
		propose("127.0.0.2", 1, false)
		propose("127.0.0.3", 2, false)
		propose("127.0.0.4", 3, false)
		propose("127.0.0.5", 4, false)
		propose("127.0.0.4", 5, true)
		var order []uint16
		for range cap(installed) {
			order = append(order, <-installed)
		}
		if want := []uint16{1, 3, 5, 2, 4}; !slices.Equal(order, want) { // one phone's stay in order
			t.Errorf("the sets were installed in the order %v, want %v", order, want)
		}
	})
}
