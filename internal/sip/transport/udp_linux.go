package transport

import (
	"cmp"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// udpSocket uses the system calls directly, for what package net cannot do: read a batch without allocating, send
// without ever waiting, learn from ICMP that a peer is gone, and receive without waking anyone.
type udpSocket struct {
	flooded time.Time // when the pressure was last critical; only the reader uses it
	file    *os.File
	raw     syscall.RawConn
	addr    netip.Addr
	// sawError is set by a sender that was handed an ICMP error, of which the kernel then does not tell the reader.
	sawError atomic.Bool
	writer   *batchWriter
}

// newUDPSocket takes the socket from conn, and so from the runtime's poller.
func newUDPSocket(conn *net.UDPConn, addr netip.AddrPort) (*udpSocket, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	if closed := raw.Control(func(theirs uintptr) { fd, err = unix.FcntlInt(theirs, unix.F_DUPFD_CLOEXEC, 0) }); cmp.Or(closed, err) != nil {
		return nil, cmp.Or(closed, err)
	}
	level, recvErr, packetInfo := unix.IPPROTO_IPV6, unix.IPV6_RECVERR, unix.IPV6_RECVPKTINFO
	if addr.Addr().Is4() {
		level, recvErr, packetInfo = unix.IPPROTO_IP, unix.IP_RECVERR, unix.IP_PKTINFO
	}
	_ = unix.SetsockoptInt(fd, level, recvErr, 1) // without it, a timeout finds a dead peer a little later
	if addr.Addr().IsUnspecified() {
		err = unix.SetsockoptInt(fd, level, packetInfo, 1)
	}
	// The runtime leaves a blocking file alone. Each call on it says MSG_DONTWAIT.
	err = errors.Join(err, conn.Close(), unix.SetNonblock(fd, false))
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	s := &udpSocket{file: os.NewFile(uintptr(fd), "udp "+addr.String()), addr: addr.Addr()}
	s.writer = newBatchWriter(s)
	s.raw, err = s.file.SyscallConn()
	return s, err
}

func (s *udpSocket) close() error { return s.file.Close() }

// read delivers one batch, and returns its size.
func (s *udpSocket) read(fd uintptr, b *batch, waiting *backlog, events udpEvents) int {
	n := s.receive(fd, b)
	pressure := waiting.afterRead(n == batchSize)
	waiting.messages += int64(n)
	if n == batchSize {
		if time.Since(waiting.since) < floodAfter && time.Since(s.flooded) > floodAfter {
			pressure = min(pressure, PressureHigh)
		}
		pressure = adjustForQueue(fd, pressure)
		if pressure == PressureCritical {
			s.flooded = time.Now()
		}
	}
	for i := range n {
		data, control, remote := b.packet(i)
		events.datagram(data, destination(control, s.addr), remote, pressure)
	}
	return n
}

// receive fills a batch. An ICMP error fails one call although datagrams wait, and nothing would wake the reader for
// those again. Only a further ICMP error, which does wake it, fails the next call too.
func (s *udpSocket) receive(fd uintptr, b *batch) int {
	for range 4 {
		n, errno := b.receive(fd, 0)
		if errno == 0 || errno == unix.EAGAIN {
			return n
		}
		s.sawError.Store(true)
	}
	return 0
}

// floodAfter is how long a UDP reader may lag before the pressure is critical. Until then the socket's buffer holds
// emergency requests through a stall, such as a garbage collection on a busy machine; a dropped datagram would be
// retransmitted only after 500 ms. A continuing flood gets this grace only once.
const floodAfter = 400 * time.Millisecond

// adjustForQueue corrects the pressure by how full the socket's buffer is. A reader that shares its processor may
// seldom find the socket empty and yet keep up. Once the buffer is full, the kernel drops emergency requests too.
func adjustForQueue(fd uintptr, byTime Pressure) Pressure {
	var memory [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(memory))
	_, _, errno := unix.RawSyscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&memory)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return byTime
	}
	steps := memory[unix.SK_MEMINFO_RMEM_ALLOC] / max(1, memory[unix.SK_MEMINFO_RCVBUF]/32) // each level by time needs one
	return Pressure(min(uint32(PressureCritical), max(min(uint32(byTime), steps), steps/8)))
}

func (s *udpSocket) readErrors(fd uintptr, b *batch, events udpEvents) {
	s.sawError.Store(false)
	for n := batchSize; n == batchSize; {
		n, _ = b.receive(fd, unix.MSG_ERRQUEUE)
		for i := range n {
			if _, control, remote := b.packet(i); meansUnreachable(control) {
				events.unreachable(remote)
			}
		}
	}
}

// batchSize is how many datagrams one system call may bring.
const batchSize = 16

// batch is the memory that recvmmsg fills.
type batch struct {
	headers  [batchSize]mmsghdr
	vectors  [batchSize]unix.Iovec
	peers    [batchSize]sockaddr
	controls [batchSize][128]byte
	data     []byte
}

func newBatch() *batch {
	b := &batch{data: make([]byte, batchSize*maxDatagram)}
	for i := range b.headers {
		b.vectors[i].Base = &b.data[i*maxDatagram]
		b.vectors[i].SetLen(maxDatagram)
		b.headers[i].Msghdr = unix.Msghdr{
			Name: (*byte)(unsafe.Pointer(&b.peers[i])), Iov: &b.vectors[i], Iovlen: 1, Control: &b.controls[i][0],
		}
	}
	return b
}

func (b *batch) receive(fd uintptr, flags uintptr) (int, syscall.Errno) {
	for i := range b.headers {
		b.headers[i].Namelen = uint32(unsafe.Sizeof(b.peers[i]))
		b.headers[i].SetControllen(len(b.controls[i]))
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&b.headers)), batchSize, flags|unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

func (b *batch) packet(i int) (data, control []byte, peer netip.AddrPort) {
	return b.data[i*maxDatagram:][:b.headers[i].size], b.controls[i][:b.headers[i].Controllen], b.peers[i].addrPort()
}
