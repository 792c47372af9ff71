//go:build !linux

package ipsec

import (
	"context"
	"net/netip"
	"time"
)

// Probe implements Kernel.
func (XFRM) Probe(netip.Addr, Suite) error { return ErrNoESP }

// Claim implements Kernel.
func (XFRM) Claim(Ports) error { return ErrNoESP }

// Sweep implements Kernel.
func (XFRM) Sweep(Ports, []Set) error { return ErrNoESP }

// Adopt implements Kernel.
func (XFRM) Adopt(Set, time.Duration, uint32) error { return ErrNoESP }

// Watch implements Kernel.
func (XFRM) Watch(context.Context, func(netip.Addr)) error { return ErrNoESP }

// Release implements Kernel.
func (XFRM) Release(Ports) error { return ErrNoESP }

// Install implements Kernel.
func (XFRM) Install(Set, time.Duration) error { return ErrNoESP }

// Extend implements Kernel.
func (XFRM) Extend(Set, time.Duration) error { return ErrNoESP }

// Remove implements Kernel.
func (XFRM) Remove(Set) error { return ErrNoESP }
