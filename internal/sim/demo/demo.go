// Package demo places calls through the real roles to simulated PSAPs, over sockets on loopback, and shows what happened.
package demo

import (
	"context"
	"fmt"
	"io"
	"time"

	"mayday/internal/ops/ladder"
	"mayday/internal/state/record"
)

// scenarioTimeout is about how long a handset waits.
const scenarioTimeout = 10 * time.Second

// Run plays every scenario, and fails if one went wrong. With keep it then serves until ctx ends.
func Run(ctx context.Context, out io.Writer, keep bool) error {
	n, err := startNetwork()
	if err != nil {
		return err
	}
	defer n.close()
	fmt.Fprint(out, "Mayday's P-CSCF and E-CSCF are running on loopback. The phones, the home network, the PCRF and the PSAPs are simulators.\n")
	if err := n.play(ctx, out, scenarios()); err != nil || !keep {
		return err
	}
	return n.keepServing(ctx, out)
}

func (n *network) play(ctx context.Context, out io.Writer, all []scenario) error {
	failed := 0
	for i, s := range all {
		fmt.Fprintf(out, "\n%d. %s\n\n", i+1, s.title)
		limited, cancel := context.WithTimeout(ctx, scenarioTimeout)
		result, err := s.play(limited, n)
		n.awaitQuiet(limited)
		cancel()
		n.show(out)
		if err != nil {
			failed++
			fmt.Fprintf(out, "   FAILED: %v\n", err)
		} else {
			fmt.Fprintf(out, "   OK: %s\n", result)
		}
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d scenarios went wrong", failed, len(all))
	}
	fmt.Fprintf(out, "\nAll %d scenarios went as they should.\n", len(all))
	return nil
}

// show prints and forgets the messages and the reasons that have been seen.
func (n *network) show(out io.Writer) {
	arrows, calls := n.seen.take()
	ladder.Draw(out, columns(), arrows)
	fmt.Fprintln(out)
	for _, call := range calls {
		for _, reason := range call.Reasons() {
			fmt.Fprintf(out, "   %-7s %-15s %s\n", call.Role, reason.Clause, ladder.Printable(reason.Text))
		}
		for _, attempt := range call.Attempts {
			fmt.Fprintf(out, "   %-7s %-15s %s\n", call.Role, "tried", ladder.Printable(record.Describe(attempt)))
		}
	}
}

const invitation = `
Still serving; press Ctrl-C to stop. In another terminal, run

    mayday call 112 --pcscf %[1]s --user %s --password %s --cell %s

or from any SIP phone on this machine, with no account, call

    sip:112@%[1]s

The simulated PSAP answers without sound. Each call is shown here, and in the console:

    %[5]s
`

// awaitQuiet waits for the requests that the roles send by themselves, such as SUBSCRIBE, so that they are shown with
// this scenario.
func (n *network) awaitQuiet(ctx context.Context) {
	for ctx.Err() == nil && !n.seen.isQuiet(20*time.Millisecond) {
		time.Sleep(5 * time.Millisecond)
	}
}

func (n *network) keepServing(ctx context.Context, out io.Writer) error {
	fmt.Fprintf(out, invitation, n.pcscf, guest.uri(), password, grazCellID, n.console)
	for tick := time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
			if n.seen.isQuiet(200 * time.Millisecond) {
				fmt.Fprintln(out)
				n.show(out)
			}
		}
	}
}
