package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"mayday/internal/sim/load"
	"mayday/internal/sim/policy"
	"mayday/internal/sip"
)

type loadCommand struct {
	Calls  loadCalls  `cmd:"" default:"withargs" help:"Place anonymous calls at a steady rate, and time them. This is the default."`
	Flood  loadFlood  `cmd:"" help:"Send requests without waiting for their responses."`
	Answer loadAnswer `cmd:"" help:"Be a simulated PSAP, E-CSCF or home network that accepts everything."`
}

func (loadCommand) Help() string { return loadCalls{}.Help() }

// loadTarget is the flags that all load commands share.
type loadTarget struct {
	To        netip.AddrPort `default:"127.0.0.1:5060" help:"The P-CSCF."`
	From      netip.Addr     `placeholder:"IP" help:"The address to send from. By default, the one that leads to the P-CSCF."`
	Transport string         `enum:"udp,tcp" default:"udp" help:"udp or tcp."`
	Rate      float64        `default:"50" help:"How many a second."`
	Count     int            `default:"500" help:"Stop after so many."`
	Duration  time.Duration  `default:"1m" help:"Stop after so long."`
	Remote    bool           `help:"Allow a target beyond loopback. Make sure that no real PSAP is behind it."`
	JSON      bool           `help:"Print the result as JSON."`
}

func (t *loadTarget) Validate() error {
	switch {
	case !t.To.Addr().IsLoopback() && !t.Remote:
		return fmt.Errorf("%s is not on loopback, and these are emergency calls; add --remote if no real PSAP can get them", t.To)
	case !(t.Rate > 0) || t.Count < 1 || t.Duration <= 0:
		return errors.New("--rate, --count and --duration must be above 0")
	}
	return nil
}

func (t *loadTarget) route() (load.Route, error) {
	r := load.Route{From: t.From, To: t.To, Transport: sip.UDP}
	if t.Transport == "tcp" {
		r.Transport = sip.TCP
	}
	if r.From.IsValid() {
		return r, nil
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(t.To)) // which sends nothing
	if err != nil {
		return r, err
	}
	defer conn.Close()
	local, err := netip.ParseAddrPort(conn.LocalAddr().String())
	r.From = local.Addr()
	return r, err
}

// runLoad runs a load within its bounds, and prints its report as JSON or in words.
func runLoad[Report any](env *environment, t *loadTarget, run func(context.Context, load.Route) (Report, error), words func(Report) string) (Report, error) {
	var report Report
	ctx, cancel := context.WithTimeout(env.ctx, t.Duration)
	defer cancel()
	route, err := t.route()
	if err == nil {
		report, err = run(ctx, route)
	}
	switch {
	case err != nil:
	case t.JSON:
		err = json.NewEncoder(env.stdout).Encode(report)
	default:
		_, err = fmt.Fprintln(env.stdout, words(report))
	}
	return report, err
}

type loadCalls struct {
	loadTarget
	URI        string        `default:"urn:service:sos" help:"What to call."`
	AccessInfo string        `placeholder:"VALUE" help:"A value for P-Access-Network-Info."`
	Apart      bool          `help:"Give each call a port, and on TCP a connection, of its own."`
	Hold       time.Duration `default:"200ms" help:"How long each call lasts."`
	Timeout    time.Duration `default:"10s" help:"How long a call may take to connect."`
}

func (loadCalls) Help() string {
	return `The exit status is 1 unless every call has connected and hung up. Examples:

    mayday load --rate 1000 --count 10000
    mayday load --uri tel:112 --transport tcp --json`
}

func (c *loadCalls) Run(env *environment) error {
	if _, err := sip.ParseURI(c.URI); err != nil {
		return exitError{exitUsage, fmt.Sprintf("--uri: %q is no URI; write one such as tel:112", c.URI)}
	}
	report, err := runLoad(env, &c.loadTarget, func(ctx context.Context, r load.Route) (load.CallsReport, error) {
		return load.Calls{Route: r, URI: c.URI, AccessInfo: c.AccessInfo, Rate: c.Rate, Count: c.Count, Hold: c.Hold, Apart: c.Apart, Timeout: c.Timeout}.Run(ctx)
	}, func(r load.CallsReport) string {
		return fmt.Sprintf("%d calls placed, %d connected, %d hung up\nset-up: median %.1f ms, 99th percentile %.1f ms, longest %.1f ms",
			r.Placed, r.Connected, r.HungUp, r.MedianMS, r.P99MS, r.MaxMS)
	})
	if err == nil && report.HungUp < report.Placed {
		return exitError{status: exitFailure}
	}
	return err
}

type loadFlood struct {
	loadTarget
	Emergency bool   `help:"Send emergency INVITEs, in place of REGISTERs and ordinary INVITEs."`
	Sources   uint16 `default:"1" help:"How many phones send, from consecutive addresses."`
	Domain    string `default:"ims.mnc001.mcc001.3gppnetwork.org" help:"The phones' home domain."`
}

func (loadFlood) Help() string {
	return "Example:\n\n    mayday load flood --rate 50000 --count 500000 --sources 1000"
}

func (f *loadFlood) Run(env *environment) error {
	_, err := runLoad(env, &f.loadTarget, func(ctx context.Context, r load.Route) (load.FloodReport, error) {
		return load.Flood{Route: r, Sources: max(1, int(f.Sources)), Emergency: f.Emergency, Domain: f.Domain, Rate: f.Rate, Count: f.Count}.Run(ctx)
	}, func(r load.FloodReport) string {
		return fmt.Sprintf("%d requests in %.1f s: %d accepted, %d got 503, %d were refused otherwise", r.Sent, r.Seconds, r.Accepted, r.Overloaded, r.Refused)
	})
	return err
}

type loadAnswer struct {
	Listen    []netip.AddrPort `default:"127.0.0.1:5070" help:"Where to take SIP."`
	PCRF      netip.AddrPort   `placeholder:"IP:PORT" help:"Also run a simulated PCRF there."`
	PCRFDelay time.Duration    `help:"How long that takes over each answer."`
	Duration  time.Duration    `default:"10m" help:"Stop after so long."`
}

func (loadAnswer) Help() string {
	return "Example:\n\n    mayday load answer --listen 127.0.0.1:5090 --pcrf 127.0.0.1:3868"
}

func (a *loadAnswer) Run(env *environment) error {
	for _, addr := range a.Listen {
		answerer, err := load.StartAnswerer(addr)
		if err != nil {
			return err
		}
		defer answerer.Close()
		fmt.Fprintln(env.stdout, "a simulator answers on", answerer.Addr())
	}
	if a.PCRF.IsValid() {
		pcrf, err := policy.StartPCRF(a.PCRF)
		if err != nil {
			return err
		}
		defer pcrf.Close()
		pcrf.SetBehaviour(policy.Behaviour{Delay: a.PCRFDelay})
		defer func() {
			fmt.Fprintln(env.stdout, pcrf.Opened(), "policy sessions were opened, and", len(pcrf.Sessions()), "are left")
		}()
	}
	select {
	case <-time.After(a.Duration):
	case <-env.ctx.Done():
	}
	return nil
}
