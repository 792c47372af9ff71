package siptest

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"testing"

	"mayday/internal/sip"
)

// Sockets is a peer on real sockets. It shares no code with package transport, so as not to share its mistakes.
type Sockets struct {
	*Peer
	udp *net.UDPConn
	tcp net.Listener

	mu      sync.Mutex
	secure  *tls.Config
	conns   map[netip.AddrPort]net.Conn
	readers sync.WaitGroup
}

// Listen returns a peer on a free port of a loopback address, for UDP and TCP. It is closed with the test.
func Listen(t testing.TB, ip string) *Sockets {
	t.Helper()
	for range 100 {
		tcp, err := net.Listen("tcp", net.JoinHostPort(ip, "0"))
		if err != nil {
			t.Fatal(err)
		}
		addr := netip.MustParseAddrPort(tcp.Addr().String())
		udp, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
		if err != nil {
			_ = tcp.Close()
			continue
		}
		s := &Sockets{Peer: newPeer(t, addr), udp: udp, tcp: tcp, conns: map[netip.AddrPort]net.Conn{}}
		s.send = s.write
		s.readers.Go(s.readUDP)
		s.readers.Go(s.accept)
		t.Cleanup(s.Close)
		return s
	}
	t.Fatal("no port is free on both UDP and TCP")
	return nil
}

// UseTLS has the peer send by TLS, and take only TLS on its TCP port.
func (s *Sockets) UseTLS(config *tls.Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.secure, s.Transport = config, sip.TLS
}

// Close makes the peer refuse all that is sent to it.
func (s *Sockets) Close() {
	_ = s.udp.Close()
	s.RefuseTCP()
	s.readers.Wait()
}

// RefuseTCP closes the peer's connections and takes no more.
func (s *Sockets) RefuseTCP() {
	_ = s.tcp.Close()
	s.Disconnect()
}

// Disconnect closes the peer's connections.
func (s *Sockets) Disconnect() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		_ = conn.Close()
	}
	clear(s.conns)
}

func (s *Sockets) write(t sip.Transport, to netip.AddrPort, data []byte) {
	s.t.Helper()
	var err error
	if t == sip.UDP {
		_, err = s.udp.WriteToUDPAddrPort(data, to)
	} else {
		_, err = s.connection(to).Write(data)
	}
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *Sockets) connection(to netip.AddrPort) net.Conn {
	s.t.Helper()
	s.mu.Lock()
	conn := s.conns[to]
	s.mu.Unlock()
	if conn != nil {
		return conn
	}
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: s.Addr.Addr().AsSlice()}}
	conn, err := dialer.Dial("tcp", to.String())
	if err != nil {
		s.t.Fatal(err)
	}
	return s.adopt(conn, tls.Client)
}

func (s *Sockets) readUDP() {
	for buf := make([]byte, 64<<10); ; {
		n, from, err := s.udp.ReadFromUDPAddrPort(buf)
		if err != nil {
			return
		}
		s.receive(sip.UDP, from, buf[:n], func(data []byte) { _, _ = s.udp.WriteToUDPAddrPort(data, from) })
	}
}

func (s *Sockets) accept() {
	for conn, err := s.tcp.Accept(); err == nil; conn, err = s.tcp.Accept() {
		s.adopt(conn, tls.Server)
	}
}

func (s *Sockets) adopt(conn net.Conn, secure func(net.Conn, *tls.Config) *tls.Conn) net.Conn {
	from := netip.MustParseAddrPort(conn.RemoteAddr().String())
	s.mu.Lock()
	defer s.mu.Unlock()
	transport := sip.TCP
	if s.secure != nil {
		conn, transport = secure(conn, s.secure), sip.TLS
	}
	s.conns[from] = conn
	go func() {
		defer conn.Close()
		for r := bufio.NewReader(conn); ; {
			data, err := readMessage(r)
			if err != nil {
				return
			}
			s.receive(transport, from, data, func(data []byte) { _, _ = conn.Write(data) })
		}
	}()
	return conn
}

func readMessage(r *bufio.Reader) (data []byte, err error) {
	length := 0
	for line := ""; line != "\r\n"; data = append(data, line...) {
		line, err = r.ReadString('\n')
		if err != nil {
			return nil, err
		}
		if name, value, _ := strings.Cut(strings.ToLower(line), ":"); name == "content-length" || name == "l" {
			length, _ = strconv.Atoi(strings.TrimSpace(value))
		}
	}
	body := make([]byte, length)
	_, err = io.ReadFull(r, body)
	return append(data, body...), err
}
