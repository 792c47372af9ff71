package cli

import (
	"io"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
	"mayday/internal/state/record"
)

// maxBacklog is how many events may wait for a slow reader. Any more are dropped, since the phone must not wait.
const maxBacklog = 4096

// callEvent is a message, or else a decision of the phone's.
type callEvent struct {
	at      time.Time
	message *sip.Message
	flow    transport.Flow
	sent    bool
	reason  record.Reason
}

// callReport is an output format of "mayday call".
type callReport interface {
	event(callEvent)
	finish(callResult)
}

func (c *callCommand) newReport(out io.Writer) callReport {
	if c.JSON {
		return newJSONReport(out)
	}
	return newLadderReport(out, c.Verbose)
}

// callLog passes events from the phone's goroutines to a report, in order and on one goroutine.
type callLog struct {
	report callReport
	events chan callEvent
	done   chan struct{}
}

func startCallLog(report callReport) *callLog {
	l := &callLog{report, make(chan callEvent, maxBacklog), make(chan struct{})}
	go func() {
		defer close(l.done)
		for e := range l.events {
			report.event(e)
		}
	}()
	return l
}

func (l *callLog) add(e callEvent) {
	e.at = time.Now()
	select {
	case l.events <- e:
	default:
	}
}

func (l *callLog) message(flow transport.Flow, sent bool, data []byte) {
	if message, _ := sip.Parse(data); message != nil { // a flawed one is what an engineer most wants to see
		l.add(callEvent{message: message, flow: flow, sent: sent})
	} else {
		l.reason(record.Reason{Text: "has received something that is not SIP"})
	}
}

func (l *callLog) reason(r record.Reason) {
	r.Text = explainDeadline(r.Text)
	l.add(callEvent{reason: r})
}

// failure reports an error that does not change the outcome. A nil error is ignored.
func (l *callLog) failure(doing string, err error) {
	if err != nil {
		l.reason(record.Reason{Text: "has failed in " + doing + ": " + err.Error()})
	}
}

// finish ends the report. The phone must be closed.
func (l *callLog) finish(result callResult) {
	close(l.events)
	<-l.done
	l.report.finish(result)
}
