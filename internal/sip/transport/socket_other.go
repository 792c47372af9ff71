//go:build !linux

package transport

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
)

// Mayday is deployed on Linux. This file is enough to try it elsewhere: slower, and blind to ICMP
// and to overload on UDP.

type directWriter struct{}

func (*directWriter) attach(net.Conn)           {}
func (*directWriter) write([]byte) (int, error) { return 0, nil }

type udpSocket struct {
	conn *net.UDPConn
	addr netip.Addr
}

func newUDPSocket(conn *net.UDPConn, addr netip.AddrPort) (*udpSocket, error) {
	if addr.Addr().IsUnspecified() {
		return nil, errors.New("listening on all addresses needs Linux: name each address")
	}
	return &udpSocket{conn, addr.Addr()}, nil
}

func (s *udpSocket) close() error { return s.conn.Close() }

func (s *udpSocket) send(data []byte, _ netip.Addr, remote netip.AddrPort) error {
	_, err := s.conn.WriteToUDPAddrPort(data, remote)
	return err
}

type udpReader struct{ sources []udpSource }

func newUDPReader(sources []udpSource) *udpReader { return &udpReader{sources} }

func (*udpReader) catchUp() {}

// serve returns when the sockets are closed.
func (r *udpReader) serve(context.Context) {
	var readers sync.WaitGroup
	for _, source := range r.sources {
		readers.Go(func() { source.socket.serve(source.events) })
	}
	readers.Wait()
}

func (s *udpSocket) serve(events udpEvents) {
	buf := make([]byte, maxDatagram)
	for {
		n, remote, err := s.conn.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err == nil {
			events.datagram(buf[:n], s.addr, netip.AddrPortFrom(remote.Addr().Unmap(), remote.Port()), PressureNone)
		}
	}
}
