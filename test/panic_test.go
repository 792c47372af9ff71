package test

import (
	"fmt"
	"log/slog"
	"slices"
	"testing"

	"mayday/internal/node"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
)

// withPanicIn replaces each hook of a role's nth interceptor by one that panics. found is set if there is an nth.
func withPanicIn(role string, nth int, found *proxy.Interceptor) func(*node.Options) {
	request := func(*proxy.Request) proxy.Verdict { panic("a bug") }
	response := func(*proxy.Response) proxy.Verdict { panic("a bug") }
	return func(o *node.Options) {
		o.Log = slog.New(slog.DiscardHandler)
		o.Intercept = func(name string, own []proxy.Interceptor) []proxy.Interceptor {
			if name != role {
				return own
			}
			*found = own[nth]
			own[nth] = proxy.Interceptor{
				Required: own[nth].Required, Request: request, InDialog: request, Failure: response, Response: response,
				Attempt: func(*proxy.Outgoing) proxy.Verdict { panic("a bug") },
				Done:    func(*proxy.Request, proxy.Outcome) { panic("a bug") },
				End:     func(*proxy.Session, proxy.Cause) { panic("a bug") },
			}
			return own
		}
	}
}

// A panic cannot be had from the binary, so the node runs in memory, with each interceptor broken in turn.
func TestAnEmergencyCallGoesOnAfterAPanicInAnOptionalStep(t *testing.T) {
	t.Parallel()
	const yaml = `
pcscf: {listen: 127.0.1.1:5060, pcc: {rx: 127.0.1.9}}
ecscf: {listen: 127.0.1.1:5070, lrf: "sip:127.0.1.1:5075"}
lrf: {listen: 127.0.1.1:5075}
routing: {default: "sip:psap@127.0.0.9"}`
	lengths := map[string]int{}
	nodetest.Run(t, yaml, func(*testing.T, *nodetest.Node) {}, func(o *node.Options) {
		o.Intercept = func(role string, own []proxy.Interceptor) []proxy.Interceptor {
			lengths[role] = len(own)
			return own
		}
	})
	for role, length := range lengths {
		for nth := range length {
			t.Run(fmt.Sprint(role, " ", nth), func(t *testing.T) {
				var broken proxy.Interceptor
				nodetest.Run(t, yaml, func(t *testing.T, n *nodetest.Node) {
					caller, psap := n.Peer("127.0.0.2:5060"), n.Peer("127.0.0.9:5060")
					invite := caller.Request(sip.MethodInvite, "tel:112")
					if broken.Required {
						caller.Send(n.Access, invite)
						caller.Expect("500")
						return
					}
					call := siptest.Connect(caller, n.Access, invite, psap)
					siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
					if !slices.ContainsFunc(n.Elements(), func(e *node.Element) bool { return e.Proxy.Transactions.Stats.Panics.Load() > 0 }) {
						t.Error("nothing has panicked")
					}
				}, withPanicIn(role, nth, &broken))
			})
		}
	}
}
