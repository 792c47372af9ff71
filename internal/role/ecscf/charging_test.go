package ecscf_test

import (
	"strings"
	"testing"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow TS 24.229 5.11.2 steps 2 to 4, and the paragraphs on charging after the steps.

const (
	vector    = "P-Charging-Vector: icid-value=abc;term-ioi=other.example;pdngw=127.0.0.77"
	addresses = "P-Charging-Function-Addresses: ccf=ccf.visited.example"
)

func TestAPSAPGetsNoChargingInformation(t *testing.T) {
	run(t, "", byMaps, func(t *testing.T, c *core) {
		call := c.call(c.invite(vector, addresses), c.psap)
		update, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodUpdate, vector, addresses)
		call.Callee.Route(call.Callee.NewRequest(sip.MethodInfo))
		info := c.pcscf.Expect("INFO")
		info.Reply(siptest.With(c.pcscf.Response(info, sip.StatusOK), vector, addresses))
		for _, got := range []*siptest.Packet{call.Invite, update, c.psap.Expect("200 INFO")} {
			got.Want(t, ims.PChargingVector)
			got.Want(t, ims.PChargingFunctionAddresses)
		}
	})
}

func TestABGCFGetsItWithTheOrigIOIAndNoTermIOI(t *testing.T) {
	run(t, withBorders, "default: 'tel:+431112'", func(t *testing.T, c *core) {
		call := c.call(c.invite(vector, addresses), c.bgcf)
		call.Invite.Want(t, ims.PChargingFunctionAddresses, "ccf=ccf.visited.example")
		if pdngw := chargingParam(call.Invite, "pdngw"); pdngw != "127.0.0.77" {
			t.Errorf("of the access network's information, %q is retained", pdngw)
		}
		bye, _ := siptest.Transact(call.Caller, call.Callee, sip.MethodBye)
		for _, got := range []*siptest.Packet{call.Invite, bye} {
			if chargingParam(got, "icid-value") != "abc" || chargingParam(got, "orig-ioi") != "Type 2 visited.example" || chargingParam(got, "term-ioi") != "" {
				t.Errorf("the %s has the vector %s", got.Method, got.Header.Get(ims.PChargingVector))
			}
		}
		call.Ack.Want(t, ims.PChargingVector)
	})
}

func TestTheCallersSideGetsTheSavedIdentifierWhateverThePSAPWrites(t *testing.T) {
	run(t, "", byMaps, func(t *testing.T, c *core) {
		call := c.call(c.invite(), c.psap)
		call.Answer.Want(t, ims.PChargingVector, "icid-value=abc")
		c.Crash()
		bye, _ := siptest.Transact(call.Callee, call.Caller, sip.MethodBye, "P-Charging-Vector: icid-value=psap", addresses)
		bye.Want(t, ims.PChargingVector, "icid-value=abc")
		bye.Want(t, ims.PChargingFunctionAddresses)
	})
}

func TestTheAccessNetworksLatestChargingInformationIsStored(t *testing.T) {
	run(t, "", byMaps, func(t *testing.T, c *core) {
		call := c.call(c.invite(vector), c.psap)
		siptest.Transact(call.Caller, call.Callee, sip.MethodUpdate, strings.Replace(vector, ".77", ".78", 1))
		if calls := c.Roles.ECSCF.Calls(); len(calls) != 1 || calls[0].AccessCharging != "pdngw=127.0.0.78" {
			t.Errorf("the calls are %+v", calls)
		}
	})
}
