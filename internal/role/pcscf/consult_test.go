package pcscf

import (
	"testing"

	"mayday/internal/base/guard"
	"mayday/internal/ims/pcc"
	"mayday/internal/sip/proxy"
)

func TestABearerEndsIfItsRequestPanicsBeforeItIsSentOn(t *testing.T) {
	p := &PCSCF{pcc: pcc.New(nil, pcc.Settings{}), recent: newRecentIdentities()} // a session with nothing to say needs no back end
	in := &initial{session: proxy.NewSessionID()}
	in.endBearerOnPanic(func() { in.bearer = p.openBearer(nil, in.session, pcc.Request{}, nil) })
	if p.bearers.find(in.session) == nil {
		t.Fatal("the bearer has ended without a panic")
	}
	err := guard.Do(func() { in.endBearerOnPanic(func() { panic("a bug") }) })
	if err == nil || p.bearers.find(in.session) != nil {
		t.Errorf("the bearer is left, or the panic has not reached the rescue: %v", err)
	}
}
