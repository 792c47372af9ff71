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

// waker wakes a goroutine for a datagram on any of its sockets, or else after a pause in which none does. It is an epoll
// set inside the runtime's own. The runtime's timers would not do: they count in milliseconds, and wake a second thread.
type waker struct {
	set, timer int
	sources    []udpSource
	pausing    bool
}

func newWaker(sources []udpSource) (*waker, error) {
	set, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	timer, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC)
	if err != nil {
		return nil, errors.Join(err, unix.Close(set))
	}
	return &waker{set: set, timer: timer, sources: sources}, nil
}

// each calls work at once and at each waking, until ctx ends or the kernel refuses. work returns the length of the pause
// that follows, or 0 for none. The waker is used up afterwards.
func (w *waker) each(ctx context.Context, work func() time.Duration) {
	defer unix.Close(w.timer)
	err := errors.Join(unix.SetNonblock(w.set, true), w.control(unix.EPOLL_CTL_ADD, w.timer), w.controlSockets(unix.EPOLL_CTL_ADD))
	file := os.NewFile(uintptr(w.set), "epoll")
	defer file.Close()
	defer context.AfterFunc(ctx, func() { _ = file.SetReadDeadline(time.Now()) })()
	if raw, rawErr := file.SyscallConn(); cmp.Or(err, rawErr) == nil {
		_ = raw.Read(func(uintptr) (done bool) { return w.pause(work()) != nil })
	}
}

func (w *waker) pause(d time.Duration) error {
	if d == 0 && !w.pausing {
		return nil
	}
	// A raw call, because any other would wake the runtime's monitor thread. A time of 0 stops the timer.
	when := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(d))}
	if _, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(w.timer), 0, uintptr(unsafe.Pointer(&when)), 0, 0, 0); errno != 0 {
		return errno
	}
	was := w.pausing
	w.pausing = d > 0
	switch {
	case was == w.pausing:
		return nil
	case w.pausing:
		return w.controlSockets(unix.EPOLL_CTL_DEL)
	}
	return w.controlSockets(unix.EPOLL_CTL_ADD)
}

// controlSockets passes over a socket that is closed.
func (w *waker) controlSockets(op int) (err error) {
	for _, source := range w.sources {
		_ = source.socket.raw.Control(func(fd uintptr) { err = errors.Join(err, w.control(op, int(fd))) })
	}
	return err
}

func (w *waker) control(op, fd int) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN}
	if _, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(w.set), uintptr(op), uintptr(fd), uintptr(unsafe.Pointer(&event)), 0, 0); errno != 0 {
		return errno
	}
	return nil
}
