// Package ladder draws SIP messages as a sequence diagram, for a terminal.
package ladder

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"mayday/internal/sip"
)

const columnWidth = 16

// Arrow is one message on one hop.
type Arrow struct {
	At       time.Time
	From, To string // columns
	Message  *sip.Message
}

// Ladder is a diagram that is being drawn.
type Ladder struct {
	out     io.Writer
	columns []string
	start   time.Time
}

// New prints the heading of a ladder whose times count from start.
func New(out io.Writer, start time.Time, columns ...string) *Ladder {
	var heading strings.Builder
	for _, name := range columns {
		pad := (columnWidth - len(name)) / 2
		fmt.Fprintf(&heading, "%*s%-*s", pad, "", columnWidth-pad, name)
	}
	fmt.Fprintf(out, "%6s%s\n", "", strings.TrimRight(heading.String(), " "))
	return &Ladder{out, columns, start}
}

// Draw prints a whole ladder: those of the columns that are used, and a row for each message on its way through them.
func Draw(out io.Writer, columns []string, arrows []Arrow) {
	if len(arrows) == 0 {
		return
	}
	used := slices.DeleteFunc(slices.Clone(columns), func(name string) bool {
		return !slices.ContainsFunc(arrows, func(a Arrow) bool { return a.From == name || a.To == name })
	})
	l := New(out, arrows[0].At, used...)
	for _, row := range joinHops(arrows) {
		l.Row(row[0].At, "", row...)
	}
}

// Row prints arrows, if there are any, with a remark beside them. The remark may come from the network.
func (l *Ladder) Row(at time.Time, remark string, arrows ...Arrow) {
	line := []byte(strings.TrimRight(strings.Repeat("|"+strings.Repeat(" ", columnWidth-1), len(l.columns)), " "))
	for _, a := range arrows {
		a.draw(line, slices.Index(l.columns, a.From)*columnWidth, slices.Index(l.columns, a.To)*columnWidth)
	}
	row := fmt.Sprintf("%8d ms  %s  %s", at.Sub(l.start).Milliseconds(), line, Printable(remark))
	fmt.Fprintln(l.out, strings.TrimRight(row, " "))
}

// joinHops puts a message that is passed straight on into the row where it arrived.
func joinHops(arrows []Arrow) (rows [][]Arrow) {
	for _, a := range arrows {
		i := slices.IndexFunc(rows, func(row []Arrow) bool { return a.continues(row[len(row)-1]) })
		if i < 0 {
			rows = append(rows, []Arrow{a})
		} else {
			rows[i] = append(rows[i], a)
		}
	}
	return rows
}

func (a Arrow) continues(last Arrow) bool {
	same := func(name sip.Name) bool { return a.Message.Header.Get(name) == last.Message.Header.Get(name) }
	return last.To == a.From && last.From != a.To && a.label() == last.label() && same(sip.CallID) && same(sip.CSeq)
}

// label needs no cleaning: a method that was parsed is a token.
func (a Arrow) label() string {
	if a.Message.IsRequest() {
		return string(a.Message.Method)
	}
	return strconv.Itoa(int(a.Message.Status))
}

// draw puts the label into the gap next to the sender, so that it stays clear of a column that the arrow crosses.
func (a Arrow) draw(line []byte, from, to int) {
	shaft := line[min(from, to)+1 : max(from, to)]
	copy(shaft, strings.Repeat("-", len(shaft)))
	gap := shaft[:columnWidth-1]
	if from < to {
		shaft[len(shaft)-1] = '>'
	} else {
		shaft[0], gap = '<', shaft[len(shaft)-len(gap):]
	}
	label := fmt.Sprintf(" %.*s ", columnWidth-7, a.label())
	copy(gap[(len(gap)-len(label))/2:], label)
}
