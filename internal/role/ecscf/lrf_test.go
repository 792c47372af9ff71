package ecscf

import (
	"slices"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/sip"
)

func TestAPairOfIdentitiesKeepsTheWayToCallBack(t *testing.T) {
	const (
		telReference, sipReference = "<tel:+43800001>", "<sip:+43800001@lrf.example;user=phone>"
		name, tel, numberInSIP     = "<sip:anna@ims.example>", "<tel:+436641>", "<sip:+436641@ims.example;user=phone>"
	)
	p := &Policy{NetworkID: "ims.example", PairIdentities: true}
	for _, c := range []struct{ caller, want []string }{
		{[]string{name, tel}, []string{telReference, numberInSIP}},
		{[]string{name, tel}, []string{sipReference, tel}},
		{[]string{numberInSIP}, []string{telReference, numberInSIP}},
		{[]string{numberInSIP}, []string{sipReference, tel}},
		{[]string{name}, []string{telReference, name}},
		{[]string{name}, []string{sipReference, name}},
		{nil, []string{telReference}},
	} {
		var h sip.Header
		for _, identity := range c.caller {
			h.Add(ims.PAssertedIdentity, identity)
		}
		var offer Offer
		offer.Fields.Add(ims.PAssertedIdentity, c.want[0])
		p.applyOffer(&h, &offer)
		if !slices.Equal(h.List(ims.PAssertedIdentity), c.want) {
			t.Errorf("%q: got %q, want %q", c.caller, h.List(ims.PAssertedIdentity), c.want)
		}
	}
}

func TestAnLRFsCallInfoJoinsThatOfAnECall(t *testing.T) {
	const msd = "<cid:msd@car.example>;purpose=EmergencyCallData.eCall.MSD"
	p := &Policy{LRFHeaders: []sip.Name{"call-info", "X-Route"}}
	var h sip.Header
	h.Add("Call-Info", msd)
	h.Add("X-Route", "caller")
	p.applyOffer(&h, &Offer{Fields: p.allowedFields("Call-Info=%3Ccid:a%3E&Call-Info=%3Ccid:b%3E&X-Route=1&X-Route=2")})
	for name, want := range map[sip.Name][]string{"Call-Info": {msd, "<cid:a>", "<cid:b>"}, "X-Route": {"1", "2"}} {
		if got := h.List(name); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}
