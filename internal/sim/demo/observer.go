package demo

import (
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"mayday/internal/ops/ladder"
	"mayday/internal/role/ue"
	"mayday/internal/sip"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

const (
	columnHome = "home network"
	columnDead = "dead E-CSCF"
	columnPSAP = "PSAP"
)

func columns() []string {
	return []string{ue.Role, record.RolePCSCF, columnHome, columnDead, record.RoleECSCF, columnPSAP}
}

// observer collects what the roles report.
type observer struct {
	mu     sync.Mutex
	names  map[netip.AddrPort]string
	arrows []ladder.Arrow
	calls  []record.Call
	latest time.Time
}

// name gives a peer its column in the ladder.
func (o *observer) name(addr netip.AddrPort, column string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.names == nil {
		o.names = map[netip.AddrPort]string{}
	}
	o.names[addr] = column
}

func (o *observer) message(role string, flow transport.Flow, sent bool, data []byte) {
	msg, err := sip.Parse(data)
	if err != nil || msg.Status == sip.StatusTrying || strings.HasSuffix(msg.Header.Get(sip.CSeq), string(sip.MethodOptions)) {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	peer := o.names[flow.Remote]
	if flow.Side == transport.Access {
		peer = ue.Role
	}
	if peer == "" || peer == role {
		return // what the P-CSCF has reported already, or what happens inside a simulator
	}
	o.latest = time.Now()
	a := ladder.Arrow{At: o.latest, From: peer, To: role, Message: msg}
	if sent {
		a.From, a.To = role, peer
	}
	o.arrows = append(o.arrows, a)
}

func (o *observer) call(c record.Call) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.calls = append(o.calls, c)
}

// decision records a decision of a phone.
func (o *observer) decision(r record.Reason) {
	o.call(record.Call{Role: ue.Role, Decision: record.Words{r}})
}

// isQuiet reports whether something was seen, and then nothing for the given time.
func (o *observer) isQuiet(quiet time.Duration) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.arrows) > 0 && time.Since(o.latest) > quiet
}

// take returns all that was seen, and forgets it. The E-CSCF is done with a call before the P-CSCF is,
// so the two accounts are put into the order of the call.
func (o *observer) take() ([]ladder.Arrow, []record.Call) {
	o.mu.Lock()
	defer o.mu.Unlock()
	arrows, calls := o.arrows, o.calls
	o.arrows, o.calls = nil, nil
	for i := 1; i < len(calls); i++ {
		if calls[i-1].Role == record.RoleECSCF && calls[i-1].CallID == calls[i].CallID {
			slices.Reverse(calls[i-1 : i+1])
		}
	}
	return arrows, calls
}
