package transport

import (
	"cmp"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// ListenAsClient binds a protected client port (TS 33.203 7.1). It takes no connections, and those that it opens come
// from this very port. FlowTo never chooses it.
func ListenAsClient(addr netip.AddrPort, side Side) (*Listener, error) {
	l, err := Listen(addr, side)
	if err != nil {
		return nil, err
	}
	err, l.tcp = l.tcp.Close(), nil // it was bound only to check that the port is free
	return l, err
}

func (l *Listener) isClient() bool { return l.tcp == nil }

// dialer returns what opens the connections of the listener that serves local.
func (l *Listener) dialer(local netip.AddrPort) net.Dialer {
	if !l.isClient() {
		return net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(local.Addr(), 0))}
	}
	return net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(local), Control: sharePort}
}

func sharePort(_, _ string, socket syscall.RawConn) (err error) {
	closed := socket.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1) })
	return cmp.Or(closed, err)
}

// Reset ends a flow's connection at once, if it has one, and leaves nothing of it in the kernel. That frees its pair of
// ports for another connection even if the peer can no longer be reached.
func (l *Layer) Reset(flow Flow) {
	c := l.connection(flow, DialNever)
	if c == nil {
		return
	}
	l.forget(c)
	c.mu.Lock()
	defer c.mu.Unlock()
	if tcp, ok := c.raw.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // fails only if it is closed already
	}
	c.closeLocked()
}
