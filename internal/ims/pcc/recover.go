package pcc

import (
	"log/slog"

	"mayday/internal/base/guard"
)

// Guard runs a step on one of our own goroutines. If that panics, it logs where, and returns this as an error.
func Guard(log *slog.Logger, step func()) error {
	err := guard.Do(step)
	if err != nil {
		log.Error("internal fault in the client of the policy function", "error", err)
	}
	return err
}

// try returns the error of a step, or its panic as one.
func (c *Client) try(step func() error) (err error) {
	if fault := Guard(c.log, func() { err = step() }); fault != nil {
		return fault
	}
	return err
}

// runLogged runs a step, and only logs its panic.
func (c *Client) runLogged(step func()) { _ = Guard(c.log, step) }
