package explain

import (
	"fmt"
	"net/netip"
	"slices"

	"mayday/internal/config"
	"mayday/internal/role/pcscf"
	"mayday/internal/sip/proxy"
)

// offlineConfig returns a copy of the configuration for a node that can ask nobody, and notes what a live node would ask.
// Everything in which a dry run differs from "mayday serve" is here or in [node.Memory].
func (r *dryRun) offlineConfig() *config.Config {
	c := *r.config
	c.ProbeInterval = 0 // every peer is taken to be up
	if c.ECSCF != nil {
		section := *c.ECSCF
		// The answer of another node's LRF cannot be guessed, so the E-CSCF does without it.
		if i := slices.IndexFunc(section.Policy.LRFs, r.isOtherLRF); i >= 0 {
			if i == 0 {
				r.noteUnaskedLRF(section.Policy.LRFs[0])
			}
			section.Policy.LRFs = section.Policy.LRFs[:i]
		}
		c.ECSCF = &section
	}
	if c.PCSCF != nil {
		section := *c.PCSCF
		section.Policy.Accept = pcscf.Protections{} // the REGISTER that is made up for a caller has no protection
		if section.PCC != nil {
			r.note("the policy function was not asked who and where the caller is")
		}
		c.PCSCF = &section
	}
	if c.Routes != nil && len(c.Finder.LoST)+len(c.Finder.ReferenceHosts) > 0 {
		r.note("no LoST server or location server was asked")
	}
	return &c
}

// isOtherLRF reports whether a target is not known to be the LRF of this node.
func (r *dryRun) isOtherLRF(t proxy.Target) bool {
	addr, isIP := t.Hop.AddrPort()
	return !isIP || r.config.LRF == nil || !slices.ContainsFunc(r.config.LRF.Listen, func(own netip.AddrPort) bool {
		onAll := own.Addr().IsUnspecified() && own.Port() == addr.Port() && own.Addr().Is4() == addr.Addr().Is4()
		return own == addr || onAll && addr.Addr().IsLoopback()
	})
}

// noteFallbackLRF names the LRF of another node that a live E-CSCF would ask after its own has refused.
func (r *dryRun) noteFallbackLRF() {
	if r.config.ECSCF == nil {
		return
	}
	lrfs := r.config.ECSCF.Policy.LRFs
	if i := slices.IndexFunc(lrfs, r.isOtherLRF); i > 0 {
		r.noteUnaskedLRF(lrfs[i])
	}
}

func (r *dryRun) noteUnaskedLRF(t proxy.Target) {
	r.note(fmt.Sprintf("the LRF %s was not asked; the PSAPs that it names would come first", t.Hop))
}
