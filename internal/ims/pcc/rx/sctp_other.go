//go:build !linux

package rx

import (
	"errors"
	"syscall"
)

func useSCTP(string, string, syscall.RawConn) error { return errors.New("SCTP needs Linux") }
