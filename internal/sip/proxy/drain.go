package proxy

import (
	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
)

// Drain makes the proxy answer 503 to OPTIONS for itself, and to each new request for which keep is false,
// so that senders turn to another node. Calls in progress go on.
func (p *Proxy) Drain(keep func(*Request) bool) { p.draining.Store(&keep) }

// AbortPending cancels each INVITE that still has no final response, and answers it with 503.
func (p *Proxy) AbortPending() {
	p.Transactions.EachPending(func(c transaction.Canceller) {
		if invite, ok := c.(*canceller); ok {
			(*Request)(invite).Abort(sip.StatusServiceUnavailable)
		}
	})
}
