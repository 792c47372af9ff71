package pcscf_test

import (
	"slices"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/pcc"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow what the packet core knows of a caller: TS 24.229 5.2.10.2 step 5, and 5.2.1 for its location.

const (
	imsi = "234150999999999"
	// imsiIdentity is the temporary public identity of TS 23.003 13.4B.
	imsiIdentity = "<sip:" + imsi + "@ims.mnc015.mcc234.3gppnetwork.org>"
	msisdn       = "<tel:+447700900123>"

	ownIMEI   = `Contact: <sip:127.0.0.2:5060>;+sip.instance="<urn:gsma:imei:35209900-176148-0>"`
	otherIMEI = `Contact: <sip:127.0.0.2:5060>;+sip.instance="<urn:gsma:imei:35209900-999999-0>"`
)

func subscriber() pcc.Report {
	return pcc.Report{MSISDN: "447700900123", IMSI: imsi, IMEI: "3520990017614823"}
}

func TestTheNetworksIdentitiesAreAssertedForAnUnregisteredCaller(t *testing.T) {
	for name, c := range map[string]struct {
		keys   string
		report pcc.Report
		want   []string
	}{
		"both":            {withPCC, subscriber(), []string{msisdn, imsiIdentity}},
		"no MSISDN":       {withPCC, pcc.Report{IMSI: imsi}, []string{imsiIdentity}},
		"none":            {withPCC, pcc.Report{}, nil},
		"against policy":  {"pcc: {rx: '127.0.0.8:3868', identities: false}", subscriber(), nil},
		"without bearers": {"pcc: {rx: '127.0.0.8:3868', bearers: false}", subscriber(), []string{msisdn, imsiIdentity}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, c.keys, func(t *testing.T, v *visited) {
				v.PCRF.Answer(c.report, nil, 100*time.Millisecond)
				got := v.call(v.invite("", sos, ownIMEI, "P-Preferred-Identity: "+alice), v.ecscf).Invite
				got.Want(t, ims.PAssertedIdentity, c.want...)
				if kept := got.Header.Has(ims.PPreferredIdentity); kept != (c.want == nil) {
					t.Errorf("that P-Preferred-Identity is kept is %t", kept)
				}
				if asserted := v.Record(got.Header.Get(sip.CallID)).Asserted; !slices.Equal(asserted, c.want) {
					t.Errorf("the record has %q", asserted)
				}
			})
		})
	}
}

// Step 5c.
func TestAnotherIMEIIsRecordedAndRefusedOnlyByPolicy(t *testing.T) {
	run(t, withPCC, func(t *testing.T, v *visited) {
		v.PCRF.Answer(subscriber(), nil, 0)
		if r := v.Record(v.call(v.invite("", sos, otherIMEI), v.ecscf).Caller.CallID); len(r.Faults) != 1 {
			t.Errorf("the faults are %q", r.Faults)
		}
	})
	run(t, "pcc: {rx: '127.0.0.8:3868', reject_imei_mismatch: true}", func(_ *testing.T, v *visited) {
		v.PCRF.Answer(subscriber(), nil, 0)
		v.refused(v.invite("", sos, otherIMEI), sip.StatusForbidden)
		v.wantTerminated(true)
		v.call(v.invite("", sos, ownIMEI), v.ecscf)
	})
}

func TestACallGoesOnAtTheDeadlineOfASlowPolicyFunction(t *testing.T) {
	run(t, "pcc: {rx: '127.0.0.8:3868', deadline: 300ms}", func(t *testing.T, v *visited) {
		v.PCRF.Answer(subscriber(), nil, 5*time.Second)
		start := time.Now()
		got := v.call(v.invite("", sos), v.ecscf).Invite
		got.Want(t, ims.PAssertedIdentity)
		if waited, r := got.At.Sub(start), v.Record(got.Header.Get(sip.CallID)); waited.Round(50*time.Millisecond) != 300*time.Millisecond || len(r.Faults) == 0 {
			t.Errorf("it went on after %s, with the faults %q", waited, r.Faults)
		}
	})
}

// RFC 3261 9.2.
func TestACallThatIsCancelledWhileItWaitsGoesNoFurther(t *testing.T) {
	run(t, withPCC, func(t *testing.T, v *visited) {
		v.PCRF.Answer(subscriber(), nil, 200*time.Millisecond)
		invite := v.phone.Send(v.Access, v.invite("", sos))
		v.phone.SendRaw(v.Access, sip.NewCancel(invite).String())
		v.phone.Expect("200 CANCEL")
		v.phone.Expect("487")
		v.ecscf.ExpectNothing(time.Second)
		v.wantTerminated(true)
		if r := v.Record(invite.Header.Get(sip.CallID)); r.Outcome != "cancelled" {
			t.Errorf("the outcome is %s", r.Outcome)
		}
	})
}

// locatedIn returns the report of an LTE cell, and the value that TS 24.229 7.2A.4 gives it.
func locatedIn(mcc, mnc string) (pcc.Notice, string) {
	return pcc.Notice{Located: true, Cell: ims.Cell{Radio: ims.EUTRAN, MCC: mcc, MNC: mnc, Area: 2, ID: 0x202}},
		"3GPP-E-UTRAN;utran-cell-id-3gpp=" + mcc + mnc + "00020000202;network-provided"
}

func TestALocationThatComesAfterTheInviteGoesIntoLaterRequests(t *testing.T) {
	run(t, withPCC, func(t *testing.T, v *visited) {
		v.PCRF.Answer(pcc.Report{CellFollows: true}, nil, 0)
		call := v.call(v.invite("", sos), v.ecscf)
		notice, want := locatedIn("232", "01")
		v.PCRF.Notify(notice)
		got, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodInfo)
		got.Want(t, ims.PAccessNetworkInfo, want)
	})
}

// 5.2.10.4.
func TestTheNetworksLocationOutranksThePhonesInTheRoamingDecision(t *testing.T) {
	const keys = "pcc: {rx: '127.0.0.8:3868', wait_for_location: true}"
	run(t, keys, func(t *testing.T, v *visited) {
		v.PCRF.Answer(pcc.Report{CellFollows: true}, nil, 0)
		v.register(alice)
		v.phone.Send(v.Access, v.invite(alice, sos, britishCell))
		notice, want := locatedIn("232", "01")
		v.PCRF.Notify(notice)
		if got := v.ecscf.Expect("INVITE").Header.List(ims.PAccessNetworkInfo); !slices.Contains(got, want) {
			t.Errorf("P-Access-Network-Info is %q, want %s in it", got, want)
		}
	})
	run(t, keys, func(_ *testing.T, v *visited) {
		v.PCRF.Answer(pcc.Report{CellFollows: true}, nil, 0)
		v.register(alice)
		v.phone.Send(v.Access, v.invite(alice, "tel:999", nodetest.NorthCell))
		notice, _ := locatedIn("234", "15")
		v.PCRF.Notify(notice)
		v.phone.Expect("380")
		v.wantTerminated(true)
	})
}
