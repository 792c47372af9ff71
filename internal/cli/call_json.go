package cli

import (
	"encoding/json"
	"io"
	"net/netip"
	"time"

	"mayday/internal/ops/ladder"
	"mayday/internal/role/ue"
	"mayday/internal/sip"
)

// jsonReport prints a call as JSON. JSON does not escape C1 control characters, so text is cleaned here too.
type jsonReport struct {
	Outcome       string             `json:"outcome"`
	ExitStatus    int                `json:"exit_status"`
	Summary       string             `json:"summary"`
	Status        sip.Status         `json:"status,omitempty"`
	Fallback      string             `json:"anonymous_fallback,omitempty"`
	CalledBack    bool               `json:"called_back"`
	Registrations []jsonRegistration `json:"registrations"`
	Decisions     []jsonDecision     `json:"decisions"`
	Messages      []jsonMessage      `json:"messages"`

	out   io.Writer
	start time.Time
}

type jsonRegistration struct {
	Kind         string   `json:"kind"`
	Expires      int      `json:"expires"`
	Path         string   `json:"path,omitempty"`
	ServiceRoute []string `json:"service_route,omitempty"`
	Identities   []string `json:"identities,omitempty"`
	GRUU         string   `json:"gruu,omitempty"`
	GIBA         bool     `json:"giba,omitempty"`
	IPsec        string   `json:"ipsec,omitempty"`
}

type jsonDecision struct {
	Milliseconds int64  `json:"ms"`
	Clause       string `json:"clause,omitempty"`
	Text         string `json:"text"`
}

type jsonMessage struct {
	Milliseconds int64          `json:"ms"`
	Sent         bool           `json:"sent"`
	Transport    string         `json:"transport"`
	Local        netip.AddrPort `json:"local"`
	Remote       netip.AddrPort `json:"remote"`
	Method       sip.Method     `json:"method"`
	Status       sip.Status     `json:"status,omitempty"`
	Lines        []string       `json:"lines"`
}

func newJSONReport(out io.Writer) *jsonReport {
	return &jsonReport{out: out, start: time.Now(), Registrations: []jsonRegistration{}, Decisions: []jsonDecision{}, Messages: []jsonMessage{}}
}

func (r *jsonReport) event(e callEvent) {
	ms := e.at.Sub(r.start).Milliseconds()
	if e.message == nil {
		r.Decisions = append(r.Decisions, jsonDecision{ms, e.reason.Clause, ladder.Printable(e.reason.Text)})
		return
	}
	seq, _ := sip.ParseSequence(e.message.Header.Get(sip.CSeq))
	r.Messages = append(r.Messages, jsonMessage{
		ms, e.sent, e.flow.Transport.String(), e.flow.Local, e.flow.Remote, seq.Method, e.message.Status, printableLines(e.message),
	})
}

func (r *jsonReport) finish(result callResult) {
	r.Outcome, _ = result.outcome.words()
	r.ExitStatus, r.Summary, r.CalledBack = int(result.outcome), ladder.Printable(result.summary()), result.callback != nil
	if res := result.final(); res != nil {
		r.Status = res.Status
	}
	if result.fallback != nil {
		r.Fallback = ladder.Printable(explainDeadline(result.fallback.Error()))
	}
	for _, registration := range result.registrations {
		r.Registrations = append(r.Registrations, newJSONRegistration(registration))
	}
	encoder := json.NewEncoder(r.out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(r) // the exit status still tells the outcome
}

func newJSONRegistration(r *ue.Registration) jsonRegistration {
	j := jsonRegistration{
		Kind: r.Kind.String(), Expires: int(r.Expires.Seconds()), Path: ladder.Printable(r.Path), GRUU: ladder.Printable(r.GRUU),
		GIBA: r.GIBA, IPsec: r.IPsec,
	}
	for _, route := range r.ServiceRoute {
		j.ServiceRoute = append(j.ServiceRoute, ladder.Printable(route))
	}
	for _, member := range r.Identities {
		j.Identities = append(j.Identities, ladder.Printable(string(member.Identity)))
	}
	return j
}
