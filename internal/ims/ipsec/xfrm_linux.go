package ipsec

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	// reqidTag, with a protected server port in its lower half, is the request ID of all that we put in the kernel.
	reqidTag = 0x4d44_0000
	// The lower priority wins. Both come before those that IKE daemons choose.
	protectPriority = 100
	blockPriority   = 101
	replayWindow    = 32
)

func reqid(serverPort uint16) int { return reqidTag | int(serverPort) }

// Probe implements Kernel. It asks to update a security association that cannot exist, since its SPI is reserved
// (RFC 4303 2.1): the kernel builds the new one, algorithms and all, before it looks for the old.
func (XFRM) Probe(addr netip.Addr, suite Suite) error {
	at := netip.AddrPortFrom(addr, 0)
	switch err := netlink.XfrmStateUpdate(Set{Suite: suite}.state(SA{From: at, To: at, SPI: 1}, time.Second)); {
	case err == nil || errors.Is(err, unix.ESRCH):
		return nil
	case errors.Is(err, unix.EPERM) || errors.Is(err, unix.EACCES):
		return ErrCapability
	case errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.ENOENT):
		return ErrNoAlgorithm
	default:
		return fmt.Errorf("%w (%w)", ErrNoESP, err)
	}
}

// Claim implements Kernel. A socket cannot tell whether a packet came by ESP, so a policy has to keep the others out.
func (x XFRM) Claim(ports Ports) error {
	if err := ports.removePolicies(isBlock); err != nil {
		return err
	}
	anywhere := netip.AddrPortFrom(netip.IPv6Unspecified(), 0)
	if ports.Server.Addr().Is4() {
		anywhere = netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
	}
	for _, port := range append([]uint16{ports.Server.Port()}, ports.Clients...) {
		own := netip.AddrPortFrom(ports.Server.Addr(), port)
		for _, sa := range []SA{{From: anywhere, To: own, Inbound: true}, {From: own, To: anywhere}} {
			block := sa.policy(ports.Server.Port()) // its template is only there to carry the tag
			block.Action, block.Priority = netlink.XFRM_POLICY_BLOCK, blockPriority
			if err := netlink.XfrmPolicyAdd(block); err != nil {
				return errors.Join(fmt.Errorf("closing %s to unprotected packets: %w", own, err), x.Release(ports))
			}
		}
	}
	return nil
}

func isBlock(policy netlink.XfrmPolicy) bool { return policy.Action == netlink.XFRM_POLICY_BLOCK }

// Sweep implements Kernel.
func (XFRM) Sweep(ports Ports, keep []Set) error {
	kept := make(map[SA]bool, 4*len(keep))
	for _, set := range keep {
		for _, sa := range set.SAs() {
			kept[comparableSA(sa.selector(), int(sa.SPI))] = true
		}
	}
	states, err := netlink.XfrmStateList(ports.family())
	errs := []error{err}
	for _, state := range states {
		if ports.owns(state.Reqid, state.Src, state.Dst) && !kept[comparableSA(state.Selector, state.Spi)] {
			errs = append(errs, ignoreNotFound(netlink.XfrmStateDel(&state)))
		}
	}
	return errors.Join(append(errs, ports.removePolicies(func(policy netlink.XfrmPolicy) bool {
		return !isBlock(policy) && !kept[comparableSA(&policy, policy.Tmpls[0].Spi)]
	}))...)
}

// Release implements Kernel.
func (x XFRM) Release(ports Ports) error {
	return errors.Join(x.Sweep(ports, nil), ports.removePolicies(isBlock))
}

func (p Ports) family() int { return nl.GetIPFamily(p.Server.Addr().AsSlice()) }

// owns reports whether something in the kernel belongs to the ports.
func (p Ports) owns(tag int, src, dst net.IP) bool {
	addr := p.Server.Addr()
	return tag == reqid(p.Server.Port()) && (addr.IsUnspecified() || src.Equal(addr.AsSlice()) || dst.Equal(addr.AsSlice()))
}

// removePolicies removes those of the ports' own that match.
func (p Ports) removePolicies(match func(netlink.XfrmPolicy) bool) error {
	policies, err := netlink.XfrmPolicyList(p.family())
	errs := []error{err}
	for _, policy := range policies {
		if len(policy.Tmpls) == 1 && p.owns(policy.Tmpls[0].Reqid, policy.Src.IP, policy.Dst.IP) && match(policy) {
			errs = append(errs, ignoreNotFound(netlink.XfrmPolicyDel(&netlink.XfrmPolicy{Index: policy.Index, Dir: policy.Dir})))
		}
	}
	return errors.Join(errs...)
}

// comparableSA returns a selector and an SPI in a form that can be compared. It has no direction.
func comparableSA(selector *netlink.XfrmPolicy, spi int) SA {
	if selector == nil || selector.Src == nil || selector.Dst == nil {
		return SA{}
	}
	return SA{
		From: netip.AddrPortFrom(addrOf(selector.Src.IP), uint16(selector.SrcPort)),
		To:   netip.AddrPortFrom(addrOf(selector.Dst.IP), uint16(selector.DstPort)), SPI: uint32(spi),
	}
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}

// Install implements Kernel. On failure it removes only what it has added, since a conflicting entry is someone else's.
func (XFRM) Install(set Set, lifetime time.Duration) (err error) {
	var undo []func() error
	for _, sa := range set.SAs() {
		state, policy := set.state(sa, lifetime), sa.policy(set.Local.PortS)
		err = netlink.XfrmStateAdd(state)
		if err != nil {
			break
		}
		undo = append(undo, func() error { return netlink.XfrmStateDel(state) })
		err = netlink.XfrmPolicyAdd(policy)
		if err != nil {
			break
		}
		undo = append(undo, func() error { return netlink.XfrmPolicyDel(policy) })
	}
	if err == nil {
		return nil
	} else if errors.Is(err, unix.EEXIST) {
		err = ErrInUse
	}
	for _, step := range undo {
		err = errors.Join(err, step())
	}
	return err
}

// Extend implements Kernel.
func (XFRM) Extend(set Set, lifetime time.Duration) error {
	for _, sa := range set.SAs() {
		old, err := netlink.XfrmStateGet(set.state(sa, 0))
		if err != nil {
			return err
		}
		if err := set.extend(sa, old, lifetime); err != nil {
			return err
		}
	}
	return nil
}

func (s Set) extend(sa SA, old *netlink.XfrmState, lifetime time.Duration) error {
	age := time.Since(time.Unix(int64(old.Statistics.AddTime), 0)) // the kernel counts a lifetime from there
	return netlink.XfrmStateUpdate(s.state(sa, age+lifetime))
}

// Remove implements Kernel. It looks first, since someone else may have come to use an SPI or the ports.
func (XFRM) Remove(set Set) (err error) {
	for _, sa := range set.SAs() {
		policy, noPolicy := set.ownPolicy(sa)
		if policy != nil {
			noPolicy = netlink.XfrmPolicyDel(sa.policy(set.Local.PortS))
		}
		state, noState := set.ownState(sa)
		if state != nil {
			noState = netlink.XfrmStateDel(state)
		}
		for _, cause := range []error{noPolicy, noState} {
			if !errors.Is(cause, ErrInUse) {
				err = errors.Join(err, ignoreNotFound(cause))
			}
		}
	}
	return err
}

// ownState returns what the kernel has under the SPI of sa, or nil. It is ErrInUse if that is someone else's.
func (s Set) ownState(sa SA) (*netlink.XfrmState, error) {
	state, err := netlink.XfrmStateGet(s.state(sa, 0))
	if err != nil {
		return nil, ignoreNotFound(err)
	} else if state.Reqid != reqid(s.Local.PortS) || addrOf(state.Src) != sa.From.Addr().WithZone("") {
		return nil, ErrInUse
	}
	return state, nil
}

// ownPolicy is ownState for the policy on the ports of sa.
func (s Set) ownPolicy(sa SA) (*netlink.XfrmPolicy, error) {
	policy, err := netlink.XfrmPolicyGet(sa.policy(s.Local.PortS))
	if err != nil {
		return nil, ignoreNotFound(err)
	} else if len(policy.Tmpls) != 1 || policy.Tmpls[0].Reqid != reqid(s.Local.PortS) {
		return nil, ErrInUse
	}
	return policy, nil
}

func ignoreNotFound(err error) error {
	if errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENOENT) {
		return nil
	}
	return err
}

// selector matches the packets of a security association. It names no protocol, and so covers UDP and TCP.
func (sa SA) selector() *netlink.XfrmPolicy {
	return &netlink.XfrmPolicy{Src: network(sa.From.Addr()), SrcPort: int(sa.From.Port()), Dst: network(sa.To.Addr()), DstPort: int(sa.To.Port())}
}

func network(addr netip.Addr) *net.IPNet {
	bits := addr.BitLen()
	if addr.IsUnspecified() {
		bits = 0
	}
	return &net.IPNet{IP: addr.AsSlice(), Mask: net.CIDRMask(bits, addr.BitLen())}
}

// policy requires this exact SPI on these ports, so that a packet's ports show which keys protected it.
func (sa SA) policy(serverPort uint16) *netlink.XfrmPolicy {
	policy := sa.selector()
	policy.Priority, policy.Dir = protectPriority, netlink.XFRM_DIR_OUT
	if sa.Inbound {
		policy.Dir = netlink.XFRM_DIR_IN
	}
	policy.Tmpls = []netlink.XfrmPolicyTmpl{{
		Src: policy.Src.IP, Dst: policy.Dst.IP, Spi: int(sa.SPI), Reqid: reqid(serverPort),
		Proto: netlink.XFRM_PROTO_ESP, Mode: netlink.XFRM_MODE_TRANSPORT,
	}}
	return policy
}

func (s Set) state(sa SA, lifetime time.Duration) *netlink.XfrmState {
	state := &netlink.XfrmState{
		Src: sa.From.Addr().AsSlice(), Dst: sa.To.Addr().AsSlice(), Spi: int(sa.SPI), Reqid: reqid(s.Local.PortS),
		Proto: netlink.XFRM_PROTO_ESP, Mode: netlink.XFRM_MODE_TRANSPORT, Selector: sa.selector(), ReplayWindow: replayWindow,
		Limits: netlink.XfrmStateLimits{TimeHard: uint64(max(lifetime, 0)/time.Second) + 1}, // 0 would mean for ever
	}
	integrity, encryption := s.Keys.Expand(s.Suite)
	switch s.Suite.Algorithm {
	case NoAlgorithm:
		state.Aead = &netlink.XfrmStateAlgo{Name: "rfc4106(gcm(aes))", Key: encryption, ICVLen: 128}
		return state
	case AESGMAC:
		state.Aead = &netlink.XfrmStateAlgo{Name: "rfc4543(gcm(aes))", Key: integrity, ICVLen: 128}
		return state
	case HMACSHA1:
		state.Auth = &netlink.XfrmStateAlgo{Name: "hmac(sha1)", Key: integrity, TruncateLen: 96}
	case HMACMD5:
		state.Auth = &netlink.XfrmStateAlgo{Name: "hmac(md5)", Key: integrity, TruncateLen: 96}
	}
	names := map[Cipher]string{AESCBC: "cbc(aes)", TripleDES: "cbc(des3_ede)", NoCipher: "ecb(cipher_null)"}
	state.Crypt = &netlink.XfrmStateAlgo{Name: names[s.Suite.Cipher], Key: encryption}
	return state
}
