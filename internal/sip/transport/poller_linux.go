package transport

import (
	"cmp"
	"context"
	"errors"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// poller wakes a goroutine when a datagram arrives on any of its sockets. During a pause it ignores the sockets, and
// wakes it at the end. It is an epoll set nested in the runtime's, with a timerfd: the runtime's timers count in
// milliseconds, and wake a second thread.
type poller struct {
	set, timer int
	sources    []udpSource
	pausing    bool
}

func newPoller(sources []udpSource) (*poller, error) {
	set, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	timer, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC)
	if err != nil {
		return nil, errors.Join(err, unix.Close(set))
	}
	return &poller{set: set, timer: timer, sources: sources}, nil
}

// run calls work at once and after each wake-up, until ctx ends or a system call fails. work returns the length of the
// next pause, or 0 for none. The poller cannot be used again afterwards.
func (p *poller) run(ctx context.Context, work func() time.Duration) {
	defer unix.Close(p.timer)
	err := errors.Join(unix.SetNonblock(p.set, true), p.control(unix.EPOLL_CTL_ADD, p.timer), p.controlSockets(unix.EPOLL_CTL_ADD))
	file := os.NewFile(uintptr(p.set), "epoll")
	defer file.Close()
	defer context.AfterFunc(ctx, func() { _ = file.SetReadDeadline(time.Now()) })()
	if raw, rawErr := file.SyscallConn(); cmp.Or(err, rawErr) == nil {
		_ = raw.Read(func(uintptr) (done bool) { return p.pause(work()) != nil })
	}
}

func (p *poller) pause(d time.Duration) error {
	if d == 0 && !p.pausing {
		return nil
	}
	// A raw call, because any other would wake the runtime's monitor thread. A time of 0 stops the timer.
	when := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}
	if _, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(p.timer), 0, uintptr(unsafe.Pointer(&when)), 0, 0, 0); errno != 0 {
		return errno
	}
	was := p.pausing
	p.pausing = d > 0
	switch {
	case was == p.pausing:
		return nil
	case p.pausing:
		return p.controlSockets(unix.EPOLL_CTL_DEL)
	}
	return p.controlSockets(unix.EPOLL_CTL_ADD)
}

// controlSockets passes over a socket that is closed.
func (p *poller) controlSockets(op int) (err error) {
	for _, source := range p.sources {
		_ = source.socket.raw.Control(func(fd uintptr) { err = errors.Join(err, p.control(op, int(fd))) })
	}
	return err
}

func (p *poller) control(op, fd int) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN}
	if _, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(p.set), uintptr(op), uintptr(fd), uintptr(unsafe.Pointer(&event)), 0, 0); errno != 0 {
		return errno
	}
	return nil
}
