package pcc

import (
	"context"
	"errors"
	"fmt"

	"mayday/internal/ims"
)

// Backend is the protocol to a policy function: Rx or N5.
type Backend interface {
	// Bind prepares a session and sends nothing. notify does not block.
	Bind(request Request, notify func(Notice)) AppSession
	// Resume is Bind for a session that is open already.
	Resume(request Request, handle Handle, notify func(Notice)) AppSession
	Peers() []Peer
	Close()
}

// AppSession is the policy function's side of a [Session]. Its methods are called one at a time.
type AppSession interface {
	// Authorise opens the session if it is not open, and otherwise modifies it.
	Authorise(context.Context, Media) (Report, error)
	// Terminate returns nil once the function holds nothing of the session. It may be called again after an error.
	Terminate(context.Context) error
	Handle() Handle
	// Release forgets the session.
	Release()
}

// Report is the function's answer to an authorisation. The identities are as received.
type Report struct {
	MSISDN, IMSI, IMEI string
	Cell               ims.Cell
	CellFollows        bool // the function has agreed to report the location
}

// Notice is a notification from the policy function.
type Notice struct {
	Located         bool // this is the location report, even if it has no cell
	Cell            ims.Cell
	Lost, Recovered []int // the numbers of media components
	Aborted         bool  // the session is over, or has lost every bearer
}

// The errors in [Facts], besides [Refusal].
var (
	ErrDown = errors.New("the policy function is down")
	ErrLate = errors.New("the policy function did not answer in time")
	ErrBusy = errors.New("too many requests are waiting for the policy function")
	ErrJunk = errors.New("the policy function's answer is malformed")
)

// Refusal is a negative answer.
type Refusal struct {
	Code int // a Diameter result code or an HTTP status
	// Final is set if asking for less cannot help, as when the function does not know the phone.
	Final bool
}

func (r Refusal) Error() string {
	return fmt.Sprintf("the policy function refused with code %d", r.Code)
}
