package cli

import (
	"fmt"
	"io"
	"strings"
	"time"

	"mayday/internal/ops/ladder"
	"mayday/internal/role/ue"
	"mayday/internal/sip"
	"mayday/internal/state/record"
)

// ladderReport prints a call as a sequence diagram while it happens.
type ladderReport struct {
	out     io.Writer
	ladder  *ladder.Ladder
	verbose bool
}

func newLadderReport(out io.Writer, verbose bool) *ladderReport {
	return &ladderReport{out, ladder.New(out, time.Now(), ue.Role, record.RolePCSCF), verbose}
}

func (r *ladderReport) event(e callEvent) {
	if e.message == nil {
		r.ladder.Row(e.at, strings.TrimSuffix(fmt.Sprintf("* the phone %s (%s)", e.reason.Text, e.reason.Clause), " ()"))
		return
	}
	arrow := ladder.Arrow{From: record.RolePCSCF, To: ue.Role, Message: e.message}
	if e.sent {
		arrow.From, arrow.To = arrow.To, arrow.From
	}
	r.ladder.Row(e.at, remark(e), arrow)
	if r.verbose {
		fmt.Fprintf(r.out, "\n    %s\n\n", strings.Join(printableLines(e.message), "\n    "))
	}
}

// remark is what stands beside an arrow: where a request goes, or what a response says.
func remark(e callEvent) string {
	if !e.message.IsRequest() {
		return e.message.Reason
	}
	return fmt.Sprintf("%s by %s, port %d", e.message.RequestURI, e.flow.Transport, e.flow.Local.Port())
}

func (r *ladderReport) finish(result callResult) {
	verdict := "FAILED"
	if result.outcome == outcomeAnswered {
		verdict = "OK"
	}
	fmt.Fprintf(r.out, "\n%s: %s\n", verdict, ladder.Printable(result.summary()))
}

func printableLines(m *sip.Message) (lines []string) {
	for line := range strings.Lines(strings.TrimRight(m.String(), "\r\n")) {
		lines = append(lines, ladder.Printable(strings.TrimRight(line, "\r\n")))
	}
	return lines
}
