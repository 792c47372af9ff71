package aka

import (
	"fmt"
	"slices"
	"sync"
)

// USIM is the user's side. It takes any sequence number above the highest that it has taken, however far above.
type USIM struct {
	milenage Milenage

	mu  sync.Mutex
	sqn SQN
}

// NewUSIM returns a USIM that has taken sequence numbers up to sqn.
func NewUSIM(m Milenage, sqn SQN) *USIM { return &USIM{milenage: m, sqn: sqn} }

// Format implements fmt.Formatter. Without it, fmt would print the secrets in the unexported fields.
func (*USIM) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "(USIM)") }

// SyncFailure says that a challenge is the network's own, but not fresh.
type SyncFailure struct{ AUTS AUTS }

func (*SyncFailure) Error() string { return "the sequence number is not fresh" }

// Authenticate checks a challenge and answers it (TS 33.102 6.3.3). Its error is [ErrMAC] or a [*SyncFailure].
func (u *USIM) Authenticate(c Challenge) (Result, error) {
	m := u.milenage
	sqn, amf := readSQN(c.AUTN[:])^m.f5(c.RAND), AMF(c.AUTN[sqnSize:])
	if !m.f1(c.RAND, sqn, amf).isSuffixOf(c.AUTN[:]) {
		return Result{}, ErrMAC
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if sqn <= u.sqn {
		macS := m.f1Star(c.RAND, u.sqn, AMF{}) // the AMF is a dummy, so that it need not be sent
		return Result{}, &SyncFailure{AUTS(slices.Concat((u.sqn ^ m.f5Star(c.RAND)).bytes(), macS[:]))}
	}
	u.sqn = sqn
	return m.result(c.RAND), nil
}
