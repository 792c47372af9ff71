package ue

import (
	"context"
	"errors"

	"mayday/internal/ims"
	"mayday/internal/sip/agent"
)

// annexK has the flows for a roamer whose home network cannot be reached by IMS.
const annexK = "TS 23.167 K.3"

// RegisterAndCall registers for emergency, and then calls as [Phone.Call] does. If the registration fails, the call is
// anonymous, unless the settings forbid that.
func (p *Phone) RegisterAndCall(ctx context.Context, target Target) (*agent.Call, error) {
	if err := p.Register(ctx, Emergency); err != nil {
		failure, ok := errors.AsType[*RegistrationError](err)
		if !ok || ctx.Err() != nil || !p.fallBackToAnonymous(failure) {
			return nil, err
		}
	}
	return p.connections[Emergency].call(ctx, target)
}

// Fallback returns the failure after which the phone last turned to an anonymous call, or nil.
func (p *Phone) Fallback() *RegistrationError { return p.fallback }

// fallBackToAnonymous reports whether to call anonymously. It tries even if the network has not offered that.
func (p *Phone) fallBackToAnonymous(failure *RegistrationError) bool {
	if refusal, ok := errors.AsType[*agent.Refusal](failure); ok && alternativeService(refusal.Response).Action == ims.ActionAnonymousEmergencyCall {
		p.explain("7.6", "is told that the network takes anonymous emergency calls")
	}
	if p.settings.NoAnonymousFallback {
		p.explain(annexK, "does not fall back to an anonymous call: that is switched off")
		return false
	}
	p.explain(annexK, "falls back to an anonymous call, because %v", failure)
	p.connections[Emergency].registration.Store(nil) // an earlier one is no longer kept up
	p.fallback = failure
	return true
}
