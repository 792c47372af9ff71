package pcscf

import (
	"cmp"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/ims/pcc"
	"mayday/internal/role/pcscf/registry"
	"mayday/internal/state/record"
)

// action is what to do with an initial request.
type action uint8

const (
	toECSCF action = iota
	toHome
	redirect // 380
	forbid   // 403
	ignore
)

// reason says why, as an index into reasons.
type reason uint8

const (
	unregisteredAllowed reason = iota
	unregisteredRefused
	unregisteredIgnored
	notAnEmergency
	otherIMEI
	emergencyRegistered
	onlyEmergencies
	ordinary
	atHome
	roaming
	homeElsewhere
	inboundRoamerServed
	refusedAll
	refusedMethod
	refusedService
	refusedPlace
	refusedAccess
	afterFault
)

var reasons = [...]record.Reason{
	unregisteredAllowed: {Clause: "5.2.10.2", Text: "the caller has no registration"},
	unregisteredRefused: {Clause: "5.2.10.5", Text: "policy refuses callers with no registration"},
	unregisteredIgnored: {Clause: "5.2.10.1", Text: "policy ignores callers with no registration"},
	notAnEmergency:      {Clause: "5.2.10.2", Text: "the caller has no registration, and the Request-URI is in no list of emergency numbers"},
	otherIMEI:           {Clause: "5.2.10.2 step 5", Text: "policy refuses a phone that gives another IMEI than the network has"},
	emergencyRegistered: {Clause: "5.2.10.3", Text: "the caller has an emergency registration"},
	onlyEmergencies:     {Clause: "5.2.10.3", Text: "the caller has only an emergency registration, and the Request-URI is in none of its lists"},
	ordinary:            {Clause: "5.2.10.4", Text: "the Request-URI is in none of the lists that apply, so this is no emergency"},
	atHome:              {Clause: "5.2.10.4", Text: "the caller is this network's own, and is not known to be roaming"},
	roaming:             {Clause: "5.2.10.4", Text: "the caller is roaming, so it gets 380"},
	homeElsewhere:       {Clause: "5.2.10.4", Text: "the caller's home is another network, so it gets 380"},
	inboundRoamerServed: {Clause: "TS 23.167 7.1.2", Text: "the caller's home is another network, and policy serves it here"},
	afterFault:          {Clause: "5.2.10.2", Text: "after an internal fault, the caller is taken for one with no registration"},
	refusedAll:          {Clause: "5.2.10.5", Text: "policy refuses all emergency requests"},
	refusedMethod:       {Clause: "5.2.10.5", Text: "policy refuses emergency requests with this method"},
	refusedService:      {Clause: "5.2.10.5", Text: "policy refuses this emergency service"},
	refusedPlace:        {Clause: "5.2.10.5", Text: "policy refuses emergency requests from this place"},
	refusedAccess:       {Clause: "5.2.10.5", Text: "policy refuses emergency requests on this access"},
}

// Decision is what the P-CSCF does with an initial request from a phone.
type Decision struct {
	Match        emergency.Match        // zero if the request is no emergency
	Registration *registry.Registration // nil for a caller without one
	Origin       emergency.PLMN         // within a normal registration: where the request comes from, if that is known
	Asserted     []ims.Member
	Facts        *pcc.Facts // nil if the policy function was not asked
	IMEIMismatch bool

	action action
	reason reason
	policy *Policy
	caller Caller
}

func (d *Decision) conclude(a action, r reason) { d.action, d.reason = a, r }

// dependsOnPlace reports whether the request is refused for where its phone says it is.
func (d *Decision) dependsOnPlace() bool { return d.reason == roaming || d.reason == refusedPlace }

// entry returns what the record of a request has from its decision.
func (d *Decision) entry() record.Entry {
	e := record.Entry{Service: d.Match.Service, Dialled: d.Match.Number, Decision: d}
	if d.Facts != nil && d.Facts.Err != nil {
		e.Faults = append(e.Faults, "policy function: "+d.Facts.Err.Error())
	}
	if d.IMEIMismatch {
		e.Faults = append(e.Faults, "the phone gives another IMEI than the network has")
	}
	return e
}

// Reasons implements record.Explainer.
func (d *Decision) Reasons() (list []record.Reason) {
	add := func(clause, format string, values ...any) {
		list = append(list, record.Because(clause, format, values...))
	}
	if r := d.Registration; r != nil && !r.Emergency {
		add("5.2.10.4", "the caller is registered, its home is %s, and it is in %s", r.HomeDomain,
			cmp.Or(d.Origin.String(), "an unknown country, so all lists apply"))
	}
	switch m := d.Match; {
	case m.Number != "":
		add("5.2.10.1", "%s is in the %s list, and stands for %s", m.Number, m.List, m.Service)
	case m.Service != "":
		add("5.2.10.1", "%s is an emergency service URN", m.Service)
	}
	list = append(list, reasons[d.reason])
	clause := "5.2.6.3.1"
	if d.Registration == nil {
		clause = "5.2.10.2 step 5"
	}
	if f := d.Facts; f != nil && f.AccessInfo != "" {
		add("5.2.1", "the packet core locates the phone: %s", f.AccessInfo)
	}
	for _, fault := range d.entry().Faults {
		add(clause, "%s", fault)
	}
	if d.Facts != nil && d.Facts.Err == nil && d.action == toECSCF && len(d.Asserted) == 0 {
		add(clause, "the packet core has given no identity")
	}
	for _, member := range d.Asserted {
		add(clause, "%s is asserted", member.Value)
	}
	return list
}
