//go:build long && linux

package vm

import (
	"bytes"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"mayday/internal/ims/ipsec"
	"mayday/internal/sip"
)

// outliveServer ends calls after a crash, and after a start on a kernel that has nothing, as another node's has.
// The phones' kernel drops a packet whose sequence number it has seen. It returns with the server killed.
func (l *lab) outliveServer(t *testing.T, s *server, neighbour ipsec.Set) {
	byPhone := l.dial(t, pcscf4, withIPsec("0", "emergency", "--transport", "udp", "--ipsec-ealg", "aes-cbc")...)
	afterCrash := l.dial(t, pcscf6, withIPsec("1", "emergency", "--transport", "tcp")...)
	afterMove := l.dial(t, pcscf4, withIPsec("2", "emergency", "--transport", "udp")...)
	eventually(t, "the last call to be stored", func() bool {
		file, _ := os.ReadFile("/state/mayday.db")
		return bytes.Contains(file, []byte(afterMove.Invite.Header.Get(sip.CallID)+"\n"))
	})
	s.stop(syscall.SIGKILL)
	// A temporary set, as an earlier phone may have left one, has a shorter lifetime and is not stored.
	before := slices.DeleteFunc(states(t), func(sa netlink.XfrmState) bool { return sa.Limits.TimeHard < 3600 })
	unnamed := ipsec.Set{Local: endAt(pcscf4, serverPort-1), Remote: endAt(phone4, 8300), Suite: neighbour.Suite}
	must(t, ipsec.XFRM{}.Install(unnamed, time.Hour))

	s = serve(t, root, bothFamilies, "{linger: 10m}", stored)
	eventually(t, "the set that no record names to go", func() bool {
		return !slices.ContainsFunc(states(t), func(sa netlink.XfrmState) bool { return sa.Selector.SrcPort == 8300 })
	})
	afterCrash.endByPSAP(t)
	regainAddress(t)
	adopted := states(t)
	for _, old := range before {
		if !slices.ContainsFunc(adopted, func(sa netlink.XfrmState) bool {
			return sa.Spi == old.Spi && sa.Statistics.Packets >= old.Statistics.Packets && sa.Replay.Seq >= old.Replay.Seq
		}) {
			t.Errorf("the security association from port %d to port %d has not been adopted", old.Selector.SrcPort, old.Selector.DstPort)
		}
	}

	nStates, nPolicies := kernelHas(t)
	s.stop(syscall.SIGTERM)
	wantKernel(t, "after shutdown with a store", nStates, nPolicies)
	for _, addr := range []string{pcscf4, pcscf6} {
		must(t, ipsec.XFRM{}.Release(ipsec.Ports{Server: netip.AddrPortFrom(netip.MustParseAddr(addr), serverPort)}))
	}
	wantKernel(t, "before the takeover", 4, 4)
	s = serve(t, root, bothFamilies, "{linger: 10m}", stored)
	awaitKernel(t, "the stored sets to be installed", nStates, nPolicies)
	afterMove.endByPSAP(t)
	byPhone.endByPhone(t)
	must(t, l.amongPhones(func() error {
		if replayed := strings.Fields(xfrmCounter(t, "XfrmInStateSeqError")); replayed[1] != "0" {
			t.Errorf("the phones have taken %s packets for replays", replayed[1])
		}
		return nil
	}))
	s.stop(syscall.SIGKILL)
}

// regainAddress does what keepalived does to a node that runs.
func regainAddress(t *testing.T) {
	sequences := func() map[int]uint32 {
		bySPI := map[int]uint32{}
		for _, sa := range states(t) {
			if sa.Src.String() == pcscf4 && sa.Selector.SrcPort == serverPort {
				bySPI[sa.Spi] = sa.Replay.OSeq
			}
		}
		return bySPI
	}
	eventually(t, "the restart to move the sequence numbers", func() bool {
		for _, sequence := range sequences() {
			if sequence < 1<<16 {
				return false
			}
		}
		return true
	})
	before := sequences()
	time.Sleep(50 * time.Millisecond) // they follow the clock
	link, err := netlink.LinkByName("access")
	must(t, err)
	addr, _ := netlink.ParseAddr(pcscf4 + "/24")
	must(t, netlink.AddrDel(link, addr))
	must(t, netlink.AddrAdd(link, addr))
	eventually(t, "the address to move the sequence numbers", func() bool {
		for spi, sequence := range sequences() {
			if sequence <= before[spi] {
				return false
			}
		}
		return len(before) > 0
	})
}
