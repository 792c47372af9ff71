package transport

import (
	"net/netip"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// outboxSize is how many datagrams one system call may take.
const outboxSize = 32

// outbox sends a socket's datagrams. While a busy reader corks it, they gather and then leave in one system call.
type outbox struct {
	socket *udpSocket

	mu     sync.Mutex
	corked bool
	failed []netip.AddrPort // peers of datagrams whose senders could no longer be told
	data   []byte
	count  int
	flush  func(fd uintptr) // made once, since a function that is handed to Control is allocated
	errno  syscall.Errno    // of the last datagram

	headers [outboxSize]multiHeader
	vectors [outboxSize]unix.Iovec
	peers   [outboxSize]sockaddr
}

// multiHeader is a struct mmsghdr.
type multiHeader struct {
	unix.Msghdr
	size uint32
}

func newOutbox(s *udpSocket) *outbox {
	o := &outbox{socket: s}
	o.flush = o.write
	return o
}

func (s *udpSocket) send(data []byte, local netip.Addr, remote netip.AddrPort) error {
	const large = 4 << 10 // is not copied, and may be refused for its size
	o := s.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	waits := o.corked && len(data) < large && o.count < outboxSize-1
	if waits {
		o.data = append(o.data, data...) // if that moves, the earlier vectors keep the old memory
		data = o.data[len(o.data)-len(data):]
	}
	i := o.count
	o.count++
	o.peers[i], o.vectors[i].Base = newSockaddr(remote), unsafe.SliceData(data)
	o.vectors[i].SetLen(len(data))
	o.headers[i].Msghdr = unix.Msghdr{Name: &o.peers[i][0], Namelen: uint32(len(o.peers[i])), Iov: &o.vectors[i], Iovlen: 1}
	if s.addr.IsUnspecified() {
		control := sourceControl(local)
		o.headers[i].Control = &control[0]
		o.headers[i].SetControllen(len(control))
	}
	if waits {
		return nil
	}
	if err := o.empty(); err != nil || o.errno == 0 {
		return err
	}
	o.failed = o.failed[:len(o.failed)-1]
	return o.errno
}

func (o *outbox) cork() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.corked = true
}

// uncork sends what has gathered, and returns the peers to which that was not possible.
func (o *outbox) uncork() (failed []netip.AddrPort) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.count > 0 {
		_ = o.empty() // fails only if the socket is closed
	}
	failed, o.failed, o.corked = o.failed, nil, false
	return failed
}

func (o *outbox) empty() error {
	err := o.socket.raw.Control(o.flush)
	o.data, o.count = o.data[:0], 0
	return err
}

func (o *outbox) write(fd uintptr) {
	for next, tries := 0, 0; next < o.count; {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&o.headers[next])), uintptr(o.count-next), unix.MSG_DONTWAIT, 0, 0)
		o.errno = 0
		if errno == 0 {
			next, tries = next+int(n), 0
			if next < o.count { // the error that has stopped it is lost
				o.socket.sawError.Store(true)
			}
			continue
		}
		// An ICMP error for an earlier packet, to any peer, fails the next send. Only one that persists is this packet's.
		o.socket.sawError.Store(true)
		tries++
		if tries < 4 && errno != unix.EAGAIN {
			continue
		}
		switch errno {
		case unix.EAGAIN, unix.ENOBUFS, unix.EPERM, unix.ECONNREFUSED: // lost like any datagram: to a full queue, a packet filter or others' errors
		default:
			o.errno, o.failed = errno, append(o.failed, o.peers[next].addrPort())
		}
		next, tries = next+1, 0
	}
}
