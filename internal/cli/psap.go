package cli

import (
	"cmp"
	"net/netip"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/sim/psap"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
)

type psapCommand struct {
	Listen netip.AddrPort `default:"127.0.0.1:5090" placeholder:"IP:PORT" help:"Where to take calls (${default})."`
}

func (psapCommand) Help() string {
	return `It answers every call without sound, so keep real callers away from it. Example:

    mayday psap --listen 127.0.0.1:5090`
}

func (p *psapCommand) Run(env *environment) error {
	line := linePrinter(env.stdout)
	simulator, err := psap.Start(p.Listen, func(call *agent.Call) {
		h := &call.Invite.Header
		route, _ := sip.ParseAddress(h.First(sip.Route))
		from, _ := sip.ParseAddress(h.Get(sip.From))
		line("simulated PSAP %s: %s from %s", cmp.Or(strings.TrimSuffix(route.URI, ";lr"), p.Listen.String()), call.Invite.RequestURI,
			cmp.Or(strings.Join(h.List(ims.PAssertedIdentity), ", "), from.URI+" (unverified)"))
	})
	if err != nil {
		return err
	}
	defer simulator.Close()
	line("a simulated PSAP is ready on %s", simulator.Addr())
	<-env.ctx.Done()
	return nil
}
