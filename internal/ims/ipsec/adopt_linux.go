package ipsec

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Adopt implements Kernel.
func (x XFRM) Adopt(set Set, lifetime time.Duration, sequence uint32) error {
	for _, sa := range set.SAs() {
		err := set.adoptState(sa, lifetime, sequence)
		if err == nil {
			err = set.adoptPolicy(sa)
		}
		if err != nil {
			return errors.Join(err, x.Remove(set))
		}
	}
	return nil
}

func (s Set) adoptState(sa SA, lifetime time.Duration, sequence uint32) error {
	state := s.state(sa, lifetime)
	old, err := s.ownState(sa)
	switch {
	case err != nil:
		return err
	case old == nil:
	case !sameState(old, state): // a phone may give the same SPI to one set after another
		if err := ignoreNotFound(netlink.XfrmStateDel(old)); err != nil {
			return err
		}
	case sa.Inbound || old.Replay != nil && old.Replay.OSeq >= sequence:
		return s.extend(sa, old, lifetime)
	default:
		return errors.Join(s.extend(sa, old, lifetime), setSequence(state, sequence))
	}
	if !sa.Inbound {
		state.Replay = &netlink.XfrmReplayState{OSeq: sequence}
	}
	return netlink.XfrmStateAdd(state)
}

func (s Set) adoptPolicy(sa SA) error {
	if old, err := s.ownPolicy(sa); err != nil || old != nil && uint32(old.Tmpls[0].Spi) == sa.SPI {
		return err
	}
	return netlink.XfrmPolicyUpdate(sa.policy(s.Local.PortS))
}

func sameState(a, b *netlink.XfrmState) bool {
	key := func(algorithm *netlink.XfrmStateAlgo) []byte {
		if algorithm == nil {
			return nil
		}
		return algorithm.Key
	}
	return comparableSA(a.Selector, a.Spi) == comparableSA(b.Selector, b.Spi) &&
		bytes.Equal(key(a.Auth), key(b.Auth)) && bytes.Equal(key(a.Crypt), key(b.Crypt)) && bytes.Equal(key(a.Aead), key(b.Aead))
}

// setSequence changes the number of an outbound security association in place, which package netlink has no call for.
func setSequence(state *netlink.XfrmState, sequence uint32) error {
	id := &nl.XfrmUsersaId{Family: uint16(nl.GetIPFamily(state.Dst)), Proto: uint8(state.Proto), Spi: nl.Swap32(uint32(state.Spi))}
	id.Daddr.FromIP(state.Dst)
	req := nl.NewNetlinkRequest(nl.XFRM_MSG_NEWAE, unix.NLM_F_REPLACE|unix.NLM_F_ACK)
	req.AddData(aeventID{id})
	req.AddData(nl.NewRtAttr(nl.XFRMA_REPLAY_VAL, (&nl.XfrmReplayState{OSeq: sequence}).Serialize()))
	_, err := req.Execute(unix.NETLINK_XFRM, 0)
	return err
}

// aeventID is struct xfrm_aevent_id. The kernel does not read its source address, flags and request ID.
type aeventID struct{ sa *nl.XfrmUsersaId }

func (aeventID) Len() int { return nl.SizeofXfrmUsersaId + nl.SizeofXfrmAddress + 4 + 4 }

func (id aeventID) Serialize() []byte {
	data := make([]byte, id.Len())
	copy(data, id.sa.Serialize())
	return data
}

// Watch implements Kernel. It does not report an address whose lifetime was merely renewed.
func (XFRM) Watch(ctx context.Context, gained func(netip.Addr)) error {
	subscribed, unsubscribe := context.WithCancel(ctx)
	defer unsubscribe()
	var failure error
	updates := make(chan netlink.AddrUpdate)
	options := netlink.AddrSubscribeOptions{ErrorCallback: func(err error) { failure = err }}
	if err := netlink.AddrSubscribeWithOptions(updates, subscribed.Done(), options); err != nil {
		return err
	}
	present := map[netip.Addr]bool{}
	addrs, _ := netlink.AddrList(nil, netlink.FAMILY_ALL) // one that is missed is reported once too often
	for _, addr := range addrs {
		present[addrOf(addr.IP)] = true
	}
	for update := range updates {
		if addr := addrOf(update.LinkAddress.IP); !update.NewAddr {
			delete(present, addr)
		} else if !present[addr] {
			present[addr] = true
			gained(addr)
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	return failure
}
