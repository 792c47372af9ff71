package record

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"

	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
)

// The names of the roles, in the order in which a call meets them.
const (
	RolePCSCF = "P-CSCF"
	RoleECSCF = "E-CSCF"
	RoleLRF   = "LRF"
)

// Record is all that a node knows of one emergency request. Its fields are part of Mayday's public surface.
// A search relies on their order up to Method.
type Record struct {
	ID       string    `json:"id"` // a later record has a greater one
	Time     time.Time `json:"time"`
	CallID   string    `json:"call_id"`
	ICID     string    `json:"icid,omitempty"`
	From     string    `json:"from"`
	Asserted []string  `json:"asserted,omitempty"`
	Dialled  string    `json:"dialled,omitempty"`

	Method   sip.Method        `json:"method"`
	Service  emergency.Service `json:"service"`
	Test     bool              `json:"test,omitempty"`
	Roles    []string          `json:"roles"`
	Location *Location         `json:"location,omitempty"`
	Reasons  []Reason          `json:"reasons"`
	Faults   []string          `json:"faults,omitempty"`
	Attempts []Attempt         `json:"attempts,omitempty"`
	// FailedOver is whether a role had to pass over its first next hop or LRF.
	FailedOver bool `json:"failed_over,omitempty"`

	Outcome string     `json:"outcome"`
	Status  sip.Status `json:"status,omitempty"`
	PSAP    string     `json:"psap,omitempty"` // that has answered
	// SetUp is until it first rang or was answered, and Took until its outcome.
	SetUp Millis `json:"setup_ms,omitempty"`
	Took  Millis `json:"ms"`
}

// Millis is a duration in milliseconds, to the microsecond.
type Millis float64

func millis(d time.Duration) Millis { return Millis(d.Microseconds()) / 1000 }

// Location is where a caller was taken to be.
type Location struct {
	// Source is what chose the PSAP.
	Source string   `json:"source"`
	Lat    *float64 `json:"lat,omitempty"`
	Lon    *float64 `json:"lon,omitempty"`
	Cell   string   `json:"cell,omitempty"`
	Area   string   `json:"area,omitempty"`
}

// Attempt is one try at one next hop. Start counts from the record's Time, and the other durations from Start.
type Attempt struct {
	Role    string     `json:"role"`
	Target  string     `json:"target"`
	Address string     `json:"address,omitempty"`
	ToRole  string     `json:"to_role,omitempty"` // if that is an LRF, or on this node too
	Result  string     `json:"result"`
	Status  sip.Status `json:"status,omitempty"`
	Start   Millis     `json:"start_ms"`
	Rang    Millis     `json:"rang_ms,omitempty"`
	Took    Millis     `json:"ms"`
}

// Merge makes one record of the roles' accounts of a request, and gives it no ID.
func Merge(accounts []Call) *Record {
	order := func(c Call) int { return slices.Index([]string{RolePCSCF, RoleECSCF, RoleLRF}, c.Role) }
	slices.SortStableFunc(accounts, func(a, b Call) int { return order(a) - order(b) })
	first := &accounts[0]
	from, _ := sip.ParseAddress(first.From)
	from.Display, from.URI, from.Params = clip(from.Display), clip(from.URI), ""
	r := &Record{
		Time: first.Arrived, CallID: clip(first.CallID), From: from.String(), Method: clip(first.Method), Service: clip(first.Service), Test: first.Test,
		Reasons: []Reason{}, Outcome: first.Outcome(), Status: first.Status, Took: millis(first.Time.Sub(first.Arrived)),
	}
	for i := range accounts {
		r.take(&accounts[i], accounts)
	}
	r.Time = r.Time.UTC() // only now, since it loses the monotonic clock that the attempts are counted by
	return r
}

func (r *Record) take(c *Call, all []Call) {
	r.ICID, r.Dialled, r.Roles = cmp.Or(r.ICID, clip(c.ICID)), cmp.Or(r.Dialled, c.Dialled), append(r.Roles, c.Role)
	r.Asserted, r.Faults = union(r.Asserted, c.Asserted), union(r.Faults, c.Faults)
	for _, reason := range c.Reasons() {
		reason.Role, reason.Text = c.Role, clip(reason.Text)
		r.Reasons = append(r.Reasons, reason)
	}
	if located, ok := c.Decision.(Locator); ok {
		r.locate(located.Location())
	}
	if r.Outcome == "answered" {
		r.PSAP = cmp.Or(c.PSAP, r.PSAP)
	}
	r.FailedOver = r.FailedOver || proxy.FailedOver(c.Attempts) || proxy.FailedOver(c.AtLRFs)
	for _, a := range c.AtLRFs {
		r.Attempts = append(r.Attempts, r.attempt(c, a, RoleLRF))
	}
	for _, a := range c.Attempts {
		var toRole string
		if i := slices.IndexFunc(all, func(other Call) bool { return other.Local == a.Addr }); i >= 0 && a.Addr.IsValid() {
			toRole = all[i].Role
		}
		r.Attempts = append(r.Attempts, r.attempt(c, a, toRole))
		if r.SetUp == 0 && c.Role == r.Roles[0] && (a.Rang > 0 || a.Result == proxy.Responded && a.Status.Success()) {
			r.SetUp = millis(r.startOf(c, a) + cmp.Or(a.Rang, a.Took))
		}
	}
}

func (r *Record) startOf(c *Call, a proxy.Attempt) time.Duration {
	return max(0, c.Arrived.Sub(r.Time)+a.Started)
}

func (r *Record) attempt(c *Call, a proxy.Attempt, toRole string) Attempt {
	attempt := Attempt{c.Role, targetName(a), "", toRole, a.Result.String(), a.Status, millis(r.startOf(c, a)), millis(a.Rang), millis(a.Took)}
	if a.Addr.IsValid() {
		attempt.Address = a.Addr.String()
	}
	return attempt
}

// locate lets an LRF on this node say what the E-CSCF knows only as "lrf".
func (r *Record) locate(l *Location) {
	if l != nil && (r.Location == nil || r.Location.Source == "lrf") {
		r.Location = l
	}
}

// maxText keeps a caller from filling the memory, the disk and the console with one long field.
const maxText = 512

func clip[T ~string](text T) T {
	if len(text) <= maxText {
		return text
	}
	return T(strings.ToValidUTF8(string(text[:maxText]), "") + "…")
}

func union(known, more []string) []string {
	for _, value := range more {
		value = clip(value)
		if !slices.Contains(known, value) {
			known = append(known, value)
		}
	}
	return known
}

// JSONLine returns a value as one line of JSON that is safe to print: it escapes all that could steer a terminal.
func JSONLine[T any](value T) ([]byte, error) {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil || !slices.ContainsFunc(line.Bytes(), func(b byte) bool { return b > '~' }) {
		return line.Bytes(), err
	}
	var safe strings.Builder
	for _, r := range line.String() {
		if r <= '~' || unicode.IsGraphic(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	return []byte(safe.String()), nil
}
