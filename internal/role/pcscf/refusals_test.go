package pcscf_test

import (
	"testing"

	"mayday/internal/ims"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
)

// These tests follow TS 24.229 5.2.10.5.

func TestPolicyRefusesSomeEmergencyRequestsWith380(t *testing.T) {
	const wifi = "P-Access-Network-Info: IEEE-802.11n;i-wlan-node-id=ffeeddccbbaa"
	for _, c := range []struct {
		keys       string
		method     sip.Method
		uri, field string
		refused    bool
	}{
		{"refuse: {all: true}", sip.MethodInvite, sos, nodetest.NorthCell, true},
		{"unregistered: refuse", sip.MethodInvite, sos, nodetest.NorthCell, true},
		{"refuse: {methods: MESSAGE}", sip.MethodMessage, sos, nodetest.NorthCell, true},
		{"refuse: {methods: MESSAGE}", sip.MethodInvite, sos, nodetest.NorthCell, false},
		{"refuse: {services: 'urn:service:sos.ecall'}", sip.MethodInvite, sos + ".ecall.manual", nodetest.NorthCell, true},
		{"refuse: {services: 'urn:service:sos.ecall'}", sip.MethodInvite, sos, nodetest.NorthCell, false},
		{"refuse: {places: '234-15'}", sip.MethodInvite, sos, britishCell, true},
		{"refuse: {places: [{plmn: '232-01', areas: 2}]}", sip.MethodInvite, sos, nodetest.SouthCell, true},
		{"refuse: {places: [{plmn: '232-01', areas: 2}]}", sip.MethodInvite, sos, nodetest.NorthCell, false},
		{"refuse: {access_types: IEEE-802.11}", sip.MethodInvite, sos, wifi, true},
		{"refuse: {access_types: IEEE-802.11}", sip.MethodInvite, sos, nodetest.NorthCell, false},
	} {
		t.Run(c.keys, func(t *testing.T) {
			run(t, c.keys, func(t *testing.T, v *visited) {
				req := v.phone.Request(c.method, c.uri, c.field)
				if !c.refused {
					v.call(req, v.ecscf)
					return
				}
				bodyOf(t, v.refused(req, sip.StatusAlternativeService))
				v.ecscf.ExpectNothing(0)
				v.wantReason(req, "5.2.10.5")
			})
		})
	}
}

// Steps II to IV.
func TestA380NamesThePathAndHasTheConfiguredBodyWhateverIsAccepted(t *testing.T) {
	const keys = "refuse: {all: true}\nalternative_service: {reason: 'Dial <112> & wait', emergency_registration: true}"
	run(t, keys, func(t *testing.T, v *visited) {
		path := v.register(alice)
		res := v.refused(v.invite(alice, "tel:112", "Accept: application/sdp"), sip.StatusAlternativeService)
		res.Want(t, ims.PAssertedIdentity, path)
		if body := bodyOf(t, res); body.Reason != "Dial <112> & wait" || body.Action != "emergency-registration" {
			t.Errorf("the body is %+v", body)
		}
	})
}
