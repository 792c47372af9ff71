package rx

import (
	"fmt"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// useSCTP puts a one-to-one SCTP socket (RFC 6458 4) in the place of the TCP socket that package net is about to use.
// It takes the same calls, so names, deadlines and the poller work as they do for TCP.
func useSCTP(network, _ string, raw syscall.RawConn) error {
	const sctpNoDelay = 3
	family := unix.AF_INET
	if strings.HasSuffix(network, "6") {
		family = unix.AF_INET6
	}
	socket, err := unix.Socket(family, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_SCTP)
	if err != nil {
		return fmt.Errorf("the kernel gives no SCTP socket: %w", err)
	}
	defer unix.Close(socket)
	_ = unix.SetsockoptInt(socket, unix.IPPROTO_SCTP, sctpNoDelay, 1) // without it, only slower
	if gone := raw.Control(func(fd uintptr) { err = unix.Dup3(socket, int(fd), unix.O_CLOEXEC) }); gone != nil {
		return gone
	}
	return err
}
