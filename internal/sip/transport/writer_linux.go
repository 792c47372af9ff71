package transport

import (
	"net/netip"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxSendBatch is how many datagrams one system call may take.
const maxSendBatch = 32

// batchWriter sends a socket's datagrams. While a busy reader has corked it, they are queued, and then sent by one
// sendmmsg.
type batchWriter struct {
	socket *udpSocket

	mu     sync.Mutex
	corked bool
	failed []netip.AddrPort // peers of queued datagrams that failed after send had returned
	data   []byte
	count  int
	flush  func(fd uintptr) // stored, because passing a method value to Control would allocate
	errno  syscall.Errno    // of the last datagram

	headers [maxSendBatch]mmsghdr
	vectors [maxSendBatch]unix.Iovec
	peers   [maxSendBatch]sockaddr
}

// mmsghdr is a struct mmsghdr.
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

func newBatchWriter(s *udpSocket) *batchWriter {
	w := &batchWriter{socket: s}
	w.flush = w.write
	return w
}

func (s *udpSocket) send(data []byte, local netip.Addr, remote netip.AddrPort) error {
	const large = 4 << 10 // a larger datagram is sent at once, so that its sender gets any EMSGSIZE
	w := s.writer
	w.mu.Lock()
	defer w.mu.Unlock()
	waits := w.corked && len(data) < large && w.count < maxSendBatch-1
	if waits {
		w.data = append(w.data, data...) // if that moves, the earlier vectors keep the old memory
		data = w.data[len(w.data)-len(data):]
	}
	i := w.count
	w.count++
	w.peers[i], w.vectors[i].Base = newSockaddr(remote), unsafe.SliceData(data)
	w.vectors[i].SetLen(len(data))
	w.headers[i].Msghdr = unix.Msghdr{Name: &w.peers[i][0], Namelen: uint32(len(w.peers[i])), Iov: &w.vectors[i], Iovlen: 1}
	if s.addr.IsUnspecified() {
		control := sourceControl(local)
		w.headers[i].Control = &control[0]
		w.headers[i].SetControllen(len(control))
	}
	if waits {
		return nil
	}
	if err := w.sendAll(); err != nil || w.errno == 0 {
		return err
	}
	w.failed = w.failed[:len(w.failed)-1]
	return w.errno
}

func (w *batchWriter) cork() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.corked = true
}

// uncork sends the queued datagrams, and returns the peers for which that failed.
func (w *batchWriter) uncork() (failed []netip.AddrPort) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.count > 0 {
		_ = w.sendAll() // fails only if the socket is closed
	}
	failed, w.failed, w.corked = w.failed, nil, false
	return failed
}

func (w *batchWriter) sendAll() error {
	err := w.socket.raw.Control(w.flush)
	w.data, w.count = w.data[:0], 0
	return err
}

func (w *batchWriter) write(fd uintptr) {
	for next, tries := 0, 0; next < w.count; {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&w.headers[next])), uintptr(w.count-next), unix.MSG_DONTWAIT, 0, 0)
		w.errno = 0
		if errno == 0 {
			next, tries = next+int(n), 0
			if next < w.count { // sendmmsg drops the error that made it stop early
				w.socket.sawError.Store(true)
			}
			continue
		}
		// An ICMP error for an earlier packet, to any peer, fails the next send. Only one that persists is this packet's.
		w.socket.sawError.Store(true)
		tries++
		if tries < 4 && errno != unix.EAGAIN {
			continue
		}
		switch errno {
		case unix.EAGAIN, unix.ENOBUFS, unix.EPERM, unix.ECONNREFUSED: // lost like any datagram: to a full queue, a packet filter or others' errors
		default:
			w.errno, w.failed = errno, append(w.failed, w.peers[next].addrPort())
		}
		next, tries = next+1, 0
	}
}
