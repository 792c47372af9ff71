package explain

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"mayday/internal/config"
	"mayday/internal/ims"
	"mayday/internal/psap/finder"
	"mayday/internal/role/ecscf"
	"mayday/internal/role/lrf"
	"mayday/internal/role/pcscf"
	"mayday/internal/sip"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/proxy"
	"mayday/internal/state/record"
)

// rehearsal is the roles of one configuration, for one question.
type rehearsal struct {
	config            *config.Config
	resolver          *locate.Resolver
	pcscf, ecscf, lrf *element // nil if the role does not run
	closers           []func()
	ports             uint16 // how many listeners are bound

	left     *sip.Message // the request as it has left the node
	nextHop  string
	response *sip.Message // the final one, as the sender has got it
	notes    []string

	mu       sync.Mutex // for the roles' own goroutines
	queue    []delivery
	callID   string // of the request that is being played
	accounts []record.Call
}

func newRehearsal(c *config.Config) *rehearsal {
	r := &rehearsal{config: c, resolver: locate.New(locate.Settings{StandIn: standIns[:]})}
	r.closers = append(r.closers, r.resolver.Close)
	var find *finder.Finder
	if c.Routes != nil {
		settings := c.Finder
		settings.Offline = true
		find = finder.New(c.Routes, settings)
	}
	if c.LRF != nil {
		policy := c.LRF.Policy
		if policy.Finder = find; policy.BaseURL == "" && c.LRF.HTTP.IsValid() { // a live node takes it from its listener
			policy.BaseURL = map[bool]string{false: "http://", true: "https://"}[c.LRF.TLS != nil] + c.LRF.HTTP.String()
		}
		r.lrf = r.newElement(record.RoleLRF, nil, c.LRF.Listen, nil)
		r.run(r.lrf, lrf.New(&policy, nil, r.recorder(record.RoleLRF)))
	}
	if c.ECSCF != nil {
		r.startECSCF(find)
	}
	if c.PCSCF != nil {
		r.startPCSCF()
	}
	if c.Routes != nil && len(c.Finder.LoST)+len(c.Finder.ReferenceHosts) > 0 {
		r.note("no LoST server or location server was asked")
	}
	return r
}

func (r *rehearsal) startECSCF(find *finder.Finder) {
	c := r.config.ECSCF
	policy := c.Policy
	if policy.Finder = find; len(policy.LRFs) > 0 && !r.lrf.isAt(policy.LRFs[0].Hop) {
		r.note(fmt.Sprintf("the LRF %s was not asked; the PSAPs that it names would come first", policy.LRFs[0].Hop))
		policy.LRFs = nil
	}
	r.ecscf = r.newElement(record.RoleECSCF, nil, c.Listen, c.TLS.Listen)
	r.run(r.ecscf, ecscf.New(&policy, r.recorder(record.RoleECSCF)))
}

func (r *rehearsal) startPCSCF() {
	c := r.config.PCSCF
	policy := c.Policy
	policy.Accept = pcscf.Protections{} // the caller is taken to have one that is accepted
	r.pcscf = r.newElement(record.RolePCSCF, c.Listen, c.CoreListen, c.CoreListenTLS)
	if len(policy.ECSCFs) == 0 {
		policy.ECSCFs = config.OwnECSCF(r.pcscf.core, r.ecscf.core)
	}
	if c.PCC != nil {
		r.note("the policy function was not asked who and where the caller is")
	}
	r.run(r.pcscf, pcscf.New(&policy, pcscf.Services{Recorder: r.recorder(record.RolePCSCF)}))
}

type role interface {
	proxy.Role
	Attach(*proxy.Proxy)
	Close()
}

func (r *rehearsal) run(e *element, role role) {
	e.proxy = proxy.New(e, role, proxy.Settings{
		Resolver: r.resolver, Key: proxy.NewKey(), Extensions: []string{ims.SecAgree}, Trusted: netip.Addr.IsValid,
	})
	role.Attach(e.proxy)
	r.closers = append(r.closers, role.Close, e.proxy.Close)
}

func (r *rehearsal) recorder(role string) record.Recorder {
	return record.Recorder{Role: role, Observe: func(c record.Call) {
		r.mu.Lock()
		defer r.mu.Unlock()
		if c.CallID == r.callID {
			r.accounts = append(r.accounts, c)
		}
	}}
}

func (r *rehearsal) entry(section string) (*element, error) {
	for i, e := range r.elements() {
		if e != nil && (section == "" || section == [...]string{"pcscf", "ecscf", "lrf"}[i]) {
			return e, nil
		}
	}
	return nil, fmt.Errorf("the configuration has no role %q; name one of its sections pcscf, ecscf and lrf", section)
}

func (r *rehearsal) elements() [3]*element { return [...]*element{r.pcscf, r.ecscf, r.lrf} }

func (r *rehearsal) note(text string) { r.notes = append(r.notes, text) }

func (r *rehearsal) close() {
	for _, closer := range slices.Backward(r.closers) {
		closer()
	}
}
