package test

import (
	"net/netip"
	"testing"

	"mayday/internal/ims/emergency"
	"mayday/internal/ims/pcc"
	"mayday/internal/psap/finder"
	routes "mayday/internal/psap/routing"
	"mayday/internal/psap/routing/load"
	"mayday/internal/role/ecscf"
	"mayday/internal/role/pcscf"
	"mayday/internal/sip"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
	"mayday/internal/state/record"
)

// A panic cannot be had from the binary, so these roles run in memory, on parts that were never made ready.
func TestAnEmergencyCallGoesOnAfterAPanicInAnOptionalStep(t *testing.T) {
	t.Parallel()
	const next = "sip:127.0.0.3:5070"
	lists := emergency.NewLists(emergency.Network{}, nil)
	psap, _ := routes.ParsePSAP(next)
	table, _, _ := load.Table(load.Settings{Default: []routes.PSAP{psap}})
	faultyRecorder := record.Recorder{Observe: func(record.Call) { panic("a bug") }}
	atPCSCF := &pcscf.Policy{
		Lists: lists, PCC: pcscf.PCCPolicy{Identities: true},
		ECSCFs: []proxy.Target{{Hop: sip.Hop{Host: "127.0.0.3", Port: 5070}, Route: "<" + next + ";lr>"}},
	}
	atECSCF := func(f *finder.Finder) *ecscf.Policy {
		return &ecscf.Policy{Lists: lists, Finder: f, Default: table.Route(routes.Query{})}
	}
	for step, role := range map[string]interface {
		proxy.Role
		Attach(*proxy.Proxy)
		Close()
	}{
		"the policy function": pcscf.New(atPCSCF, pcscf.Services{PCC: &pcc.Client{}}), // has no context
		"the P-CSCF's record": pcscf.New(atPCSCF, pcscf.Services{Recorder: faultyRecorder}),
		"the search":          ecscf.New(atECSCF(nil), record.Recorder{}),
		"the E-CSCF's record": ecscf.New(atECSCF(finder.New(table, finder.Settings{})), faultyRecorder),
	} {
		t.Run(step, func(t *testing.T) {
			network, resolver := siptest.NewMemory(t), locate.New(locate.Settings{})
			engine := proxy.New(network, role, proxy.Settings{Resolver: resolver, Trusted: netip.Addr.IsLoopback})
			role.Attach(engine)
			network.Handler = engine.Transactions
			defer resolver.Close()
			defer role.Close()
			defer engine.Close()

			caller, callee, to := network.Peer("127.0.0.2:5060"), network.Peer("127.0.0.3:5070"), network.Core
			if _, ok := role.(*pcscf.PCSCF); ok {
				to = network.Access
			}
			call := siptest.Connect(caller, to, caller.Request(sip.MethodInvite, "tel:112"), callee)
			siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
			if engine.Transactions.Stats.Panics.Load() == 0 {
				t.Error("nothing has panicked")
			}
		})
	}
}
