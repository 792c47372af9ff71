package cli

import (
	"context"
	"errors"
	"fmt"
	"os/signal"
	"syscall"
	"time"

	"mayday/internal/role/ue"
	"mayday/internal/sip/agent"
)

// cleanupTimeout bounds a BYE and a deregistration, which are sent even after Ctrl-C.
const cleanupTimeout = 4 * time.Second

type callCommand struct {
	Target string `arg:"" help:"A number, a service URN, or a sip or tel URI. The phone knows 112 and 911 for emergencies; a URI is sent as written."`

	PCSCF       string `name:"pcscf" group:"Network" default:"127.0.0.1" placeholder:"HOST[:PORT]" help:"Where every request goes (${default}, port 5060, or 5061 with TLS)."`
	Transport   string `group:"Network" enum:"auto,udp,tcp,tls" default:"auto" placeholder:"auto|udp|tcp|tls" help:"auto is UDP, with TCP for a large request."`
	AllowRemote bool   `group:"Network" help:"Allow a P-CSCF outside loopback. A real PSAP may answer."`

	Register  string        `group:"Account" enum:",none,normal,emergency" default:"" placeholder:"none|normal|emergency" help:"How to register first: normal if there is a user or an IMSI, else none."`
	User      string        `group:"Account" placeholder:"USER[@DOMAIN]" help:"The public identity to register."`
	IMSI      string        `name:"imsi" group:"Account" placeholder:"DIGITS" help:"For GIBA. It also gives the default user, private identity and home domain."`
	Domain    string        `group:"Account" help:"The home domain, if not the user's or the IMSI's."`
	Password  string        `group:"Account" env:"MAYDAY_PASSWORD" help:"For Digest. The variable keeps it out of the process list."`
	PrivateID string        `group:"Account" placeholder:"NAME" help:"The name for Digest, if not USER@DOMAIN or IMSI@DOMAIN."`
	Identity  string        `group:"Account" placeholder:"URI" help:"Call from this identity, such as the user's tel URI."`
	Expires   time.Duration `group:"Account" default:"600000s" help:"How long a registration is asked to last."`
	IMEI      string        `name:"imei" group:"Account" placeholder:"DIGITS" help:"For +sip.instance, which is otherwise a random UUID."`

	callSecurity

	NoGIBA      bool `name:"no-giba" group:"When an emergency registration fails" help:"Do not register again by GIBA after a 420."`
	NoAnonymous bool `group:"When an emergency registration fails" help:"Do not fall back to an anonymous call."`

	Cell        string `group:"Location" xor:"access" placeholder:"ID" help:"The cell: MCC-MNC-TAC-ECI in decimal, with NR- before it for 5G, or as a phone sends it."`
	AccessInfo  string `group:"Location" xor:"access" placeholder:"VALUE" help:"P-Access-Network-Info, as written."`
	Position    string `group:"Location" xor:"location" placeholder:"LAT,LON" help:"Send the location by value, as PIDF-LO."`
	LocationURI string `group:"Location" xor:"location" placeholder:"URI" help:"Send the location by reference."`

	Service       string        `group:"Call" placeholder:"URN" help:"Call this emergency service, and put the target in To as the dialled digits."`
	Timeout       time.Duration `group:"Call" default:"30s" help:"How long a registration or an answer may take. The call is then cancelled."`
	Hold          time.Duration `group:"Call" default:"1s" help:"How long to stay in a call before hanging up."`
	AwaitCallback time.Duration `group:"Call" placeholder:"DURATION" help:"After the call, wait this long for a call back, and answer it."`

	JSON    bool `name:"json" group:"Output" xor:"output" help:"Print one JSON object at the end, in place of the ladder."`
	Verbose bool `short:"v" group:"Output" xor:"output" help:"Print each message in full."`
}

func (callCommand) Help() string {
	return `The phone signals, and carries no sound. Examples:

    mayday call 112 --position 48.2085,16.3731
    mayday call urn:service:sos.fire --transport tcp --cell 232010001001A2D0
    mayday call 112 --user alice@ims.example --register emergency --await-callback 1m
    mayday call 112 --imsi 234150999999999 --imei 352099001761481 --register emergency
    MAYDAY_PASSWORD=secret mayday call 999 --user alice@ims.example --json
    MAYDAY_K=... MAYDAY_OPC=... mayday call 112 --imsi 001010000000001 --ipsec --register emergency
    mayday call 112 --transport tls --ca ca.pem

Exit status:

` + describeOutcomes()
}

func (c *callCommand) Run(env *environment) error {
	settings, target, err := c.settings()
	if err != nil {
		return exitError{exitUsage, "mayday: " + err.Error()}
	}
	if err := c.locatePCSCF(&settings); err != nil {
		return err
	}
	signal.Ignore(syscall.SIGPIPE) // a call must be hung up even if nobody reads about it
	ctx, stop := env.ctx, func() {}
	if c.IPsec { // a closed terminal must not leave security associations in the kernel
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
	}
	defer stop()
	log := startCallLog(c.newReport(env.stdout))
	settings.Trace, settings.Explain = log.message, log.reason
	phone := ue.New(settings)
	result := c.run(ctx, phone, target, log)
	phone.Close()
	log.finish(result)
	if result.outcome == outcomeAnswered {
		return nil
	}
	return exitError{status: int(result.outcome)}
}

// run does all that the command line asks of the phone.
func (c *callCommand) run(ctx context.Context, phone *ue.Phone, target ue.Target, log *callLog) (result callResult) {
	call, err := c.place(ctx, phone, target)
	if err == nil {
		log.failure("hanging up", c.hold(ctx, call))
	}
	if err == nil && c.AwaitCallback > 0 {
		result.callback, err = c.awaitCallback(ctx, phone)
		if err == nil {
			log.failure("hanging up", c.hold(ctx, result.callback))
		}
	}
	result.call, result.fallback, result.err, result.outcome = call, phone.Fallback(), err, outcomeOf(err)
	for _, kind := range []ue.Kind{ue.Normal, ue.Emergency} {
		if r := phone.Registration(kind); r != nil {
			result.registrations = append(result.registrations, r)
		}
	}
	log.failure("deregistering", finishDetached(ctx, phone.Deregister))
	return result
}

// place registers as asked, and calls.
func (c *callCommand) place(ctx context.Context, phone *ue.Phone, target ue.Target) (*agent.Call, error) {
	if c.Register == "emergency" {
		return phone.RegisterAndCall(ctx, target)
	}
	if c.registers() {
		if err := phone.Register(ctx, ue.Normal); err != nil {
			return nil, err
		}
	}
	return phone.Call(ctx, target)
}

func (c *callCommand) hasAccount() bool { return c.User != "" || c.IMSI != "" }

func (c *callCommand) registers() bool { return c.hasAccount() && c.Register != "none" }

// hold stays in a call until the time is up, Ctrl-C is pressed or the other end hangs up.
func (c *callCommand) hold(ctx context.Context, call *agent.Call) error {
	select {
	case <-call.Ended():
		return nil
	case <-time.After(c.Hold):
	case <-ctx.Done():
	}
	return finishDetached(ctx, call.HangUp)
}

var errNoCallback = errors.New("nobody called back")

func (c *callCommand) awaitCallback(ctx context.Context, phone *ue.Phone) (*agent.Call, error) {
	select {
	case call := <-phone.Incoming():
		return call, nil
	case <-time.After(c.AwaitCallback):
		return nil, fmt.Errorf("%w within %s", errNoCallback, c.AwaitCallback)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// finishDetached runs a last step, such as a BYE, even if ctx has ended.
func finishDetached(ctx context.Context, step func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
	defer cancel()
	return step(ctx)
}
