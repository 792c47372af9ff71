// Package guard keeps a panic in an optional step, on a goroutine of its own, from ending the process.
package guard

import (
	"fmt"
	"log/slog"
	"runtime"
	"strings"
)

// Call returns the result of step, or an error if that panics. The error says where, and leaves out the panic's value,
// which may quote a caller.
func Call[T any](step func() (T, error)) (result T, err error) {
	defer func() {
		if recover() != nil {
			err = fmt.Errorf("recovered from a panic in %s; please report it", panicSite())
		}
	}()
	return step()
}

// Do is Call for a step that has no result.
func Do(step func()) error {
	_, err := Call(func() (struct{}, error) { step(); return struct{}{}, nil })
	return err
}

// Logged wraps step for a timer or a goroutine. A panic goes to the default logger.
func Logged(step func()) func() {
	return func() {
		if err := Do(step); err != nil {
			slog.Error(err.Error())
		}
	}
}

func panicSite() string {
	var callers [16]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers[:])])
	for {
		if frame, more := frames.Next(); !more || !strings.HasPrefix(frame.Function, "runtime.") {
			return fmt.Sprintf("%s, line %d", frame.Function, frame.Line)
		}
	}
}
