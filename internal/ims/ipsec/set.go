package ipsec

import (
	"context"
	"errors"
	"net/netip"
	"time"
)

// End is one end of a set of security associations.
type End struct {
	Addr netip.Addr
	Parameters
}

// Client returns the end's protected client port.
func (e End) Client() netip.AddrPort { return netip.AddrPortFrom(e.Addr, e.PortC) }

// Server returns the end's protected server port.
func (e End) Server() netip.AddrPort { return netip.AddrPortFrom(e.Addr, e.PortS) }

// Set is the four security associations that come of one authentication, as either end sees them (7.1).
type Set struct {
	Local, Remote End
	Suite         Suite
	Keys          Keys
}

// SA is one security association. It carries UDP and TCP.
type SA struct {
	From, To netip.AddrPort
	SPI      uint32
	Inbound  bool
}

// SAs returns the four. Each has the SPI that its receiver has announced for the port that it leads to.
func (s Set) SAs() [4]SA {
	return [4]SA{
		{From: s.Remote.Client(), To: s.Local.Server(), SPI: s.Local.SPIS, Inbound: true},
		{From: s.Remote.Server(), To: s.Local.Client(), SPI: s.Local.SPIC, Inbound: true},
		{From: s.Local.Client(), To: s.Remote.Server(), SPI: s.Remote.SPIS},
		{From: s.Local.Server(), To: s.Remote.Client(), SPI: s.Remote.SPIC},
	}
}

// Ports are the protected ports of one end. Server names their owner in the kernel, and may have an unspecified address.
type Ports struct {
	Server  netip.AddrPort
	Clients []uint16
}

// Errors of a Kernel. Those of Probe say what to do about them.
var (
	ErrInUse       = errors.New("the kernel has a security association with that SPI or those ports")
	ErrNoESP       = errors.New("the kernel has no ESP: use a Linux kernel with the modules xfrm_user, esp4 and esp6, and load them on the host if this is a container")
	ErrNoAlgorithm = errors.New("the kernel lacks the algorithm: load the modules authenc, echainiv, seqiv, gcm and des_generic")
	ErrCapability  = errors.New("the process lacks CAP_NET_ADMIN: grant it with AmbientCapabilities=CAP_NET_ADMIN, setcap cap_net_admin+ep or --cap-add NET_ADMIN")
)

// Kernel keeps security associations and applies them to packets. Its methods block.
type Kernel interface {
	// Probe says why a suite cannot be used with addresses like addr, if it cannot. It changes nothing.
	Probe(addr netip.Addr, suite Suite) error
	// Claim blocks all unprotected traffic on the ports. The sets of an earlier process stay, for Adopt and Sweep. The
	// caller must have bound the ports, which proves that the earlier process is gone.
	Claim(ports Ports) error
	// Sweep removes the sets that belong to the ports, except those to keep.
	Sweep(ports Ports, keep []Set) error
	// Release removes all that belongs to the ports, every set included.
	Release(ports Ports) error
	// Install adds a set, or nothing if it fails. Its keys last for lifetime, even if the caller dies.
	Install(set Set, lifetime time.Duration) error
	// Adopt is Install for a set that has been in use, here or on another machine. What the kernel still has of it keeps
	// its replay window. Outbound sequence numbers go on from sequence, unless they are beyond it.
	Adopt(set Set, lifetime time.Duration, sequence uint32) error
	// Extend gives a set a new lifetime, from now.
	Extend(set Set, lifetime time.Duration) error
	// Remove takes a set away, or what is left of it.
	Remove(set Set) error
	// Watch reports each address that this machine gains, until ctx ends or it fails.
	Watch(ctx context.Context, gained func(netip.Addr)) error
}

// XFRM is the Kernel of this machine, in the network namespace of the process. The two ends of a set cannot share one
// namespace, because each would add the same security associations.
type XFRM struct{}
