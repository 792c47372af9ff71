package pcscf_test

import (
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/node/nodetest"
	"mayday/internal/sip"
	"mayday/internal/sip/siptest"
)

// These tests follow TS 24.229 5.2.2 and 5.2.5.

func TestARegisterGetsThePathAndTheVisitedNetwork(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.phone.Send(v.Access, v.newRegister(alice, "", "Path: <sip:127.0.0.66;lr>", "P-Visited-Network-ID: forged"))
		got := v.home.Expect("REGISTER")
		if paths := got.Header.List(sip.Path); len(paths) != 1 || !strings.HasSuffix(paths[0], "@"+v.Core.String()+";lr>") {
			t.Errorf("Path is %q", paths)
		}
		got.Want(t, sip.Require, "path")
		got.Want(t, ims.PVisitedNetworkID, "visited.example")
		got.Want(t, sip.ResourcePriority)
		if chargingParam(got, "icid-value") == "" || !strings.Contains(chargingParam(got, "orig-ioi"), "visited.example") {
			t.Errorf("the charging vector is %s", got.Header.Get(ims.PChargingVector))
		}
		res := v.grant(got, "P-Charging-Vector: icid-value=1", "P-Charging-Function-Addresses: ccf=ccf.home.example")
		res.Want(t, ims.PChargingVector)
		res.Want(t, ims.PChargingFunctionAddresses)
	})
}

// RFC 5626 5.1.
func TestThePathOfAnOutboundRegistrationSaysSo(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.phone.Send(v.Access, v.newRegister(alice, "", "Contact: "+v.phone.Contact()+`;+sip.instance="<urn:uuid:1>";reg-id=1`))
		if path, _ := sip.ParseAddressURI(v.home.Expect("REGISTER").Header.Get(sip.Path)); !path.Params.Has("ob") {
			t.Errorf("Path is %s", path)
		}
	})
}

// 5.2.10.1.
func TestAnEmergencyRegistrationHasPriorityAndNoSubscription(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.phone.Send(v.Access, v.newRegister(alice, ";sos"))
		got := v.home.Expect("REGISTER")
		got.Want(t, sip.ResourcePriority, "esnet.1")
		v.grant(got)
		v.home.ExpectNothing(time.Minute)
		v.wantRegistered(false)
	})
}

// 5.2.10.1: the Contact of the 200 decides.
func TestARegistrationIsANormalOneIfThe200DropsSOS(t *testing.T) {
	run(t, "", func(_ *testing.T, v *visited) {
		v.phone.Send(v.Access, v.newRegister(alice, ";sos"))
		v.grant(v.home.Expect("REGISTER"), "Contact: "+v.phone.Contact()+";expires=600")
		v.home.Expect("SUBSCRIBE")
		v.wantRegistered(true)
	})
}

func TestThePhoneNeverSeesTheKeysOfItsChallenge(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.phone.Send(v.Access, v.newRegister(alice, ""))
		got := v.home.Expect("REGISTER")
		got.Reply(siptest.With(v.home.Response(got, sip.StatusUnauthorized),
			`WWW-Authenticate: Digest realm="home.example", nonce="bm9uY2U=", algorithm=AKAv1-MD5, ck="c0ffee", ik="decade"`))
		challenge := v.phone.Expect("401").Header.Get(sip.WWWAuthenticate)
		if !strings.Contains(challenge, `nonce="bm9uY2U="`) || strings.Contains(challenge, "c0ffee") || strings.Contains(challenge, "decade") {
			t.Errorf("the challenge is %s", challenge)
		}
		v.wantRegistered(false)
	})
}

// 5.2.2.2 and 5.2.2.3.
func TestIntegrityProtectedSaysWhatThePCSCFKnowsAndNotWhatThePhoneClaims(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		for i, c := range []struct{ params, want string }{
			{`username="alice", response="", algorithm=AKAv1-MD5`, "no"},
			{`username="alice", response="1"`, "ip-assoc-pending"},
			{`username="alice", response="2"`, "ip-assoc-yes"},
			{`username="mallory", response="3"`, "ip-assoc-pending"},
		} {
			v.phone.Send(v.Access, v.newRegister(alice, ";sos", `Authorization: Digest realm="home.example", integrity-protected="yes", `+c.params))
			got := v.home.Expect("REGISTER")
			if value := got.Header.Get(sip.Authorization); strings.Count(value, "integrity-protected") != 1 || !strings.Contains(value, `integrity-protected="`+c.want+`"`) {
				t.Errorf("Authorization is %s, want %s", value, c.want)
			}
			if i == 1 {
				v.grant(got)
				continue
			}
			v.home.Respond(got, sip.StatusUnauthorized)
			v.phone.Expect("401")
		}
	})
}

func TestAnotherEntryPointIsTriedAndThenThePhoneGets504(t *testing.T) {
	run(t, "", func(_ *testing.T, v *visited) {
		v.phone.Send(v.Access, v.newRegister(alice, ""))
		v.home.Respond(v.home.Expect("REGISTER"), sip.StatusTemporarilyUnavailable)
		v.otherHome.Respond(v.otherHome.Expect("REGISTER"), 302)
		v.phone.Expect("504")
	})
}

func TestARegisterIsRefusedForAProtectionThatIsNotToBeHad(t *testing.T) {
	run(t, "accept: tls", func(_ *testing.T, v *visited) {
		v.refused(v.newRegister(alice, ""), sip.StatusForbidden)
		v.home.ExpectNothing(0)
	})
	run(t, "", func(t *testing.T, v *visited) {
		req := v.newRegister(alice, "", "Require: sec-agree", "Proxy-Require: sec-agree",
			"Security-Client: ipsec-3gpp;alg=hmac-sha-1-96;spi-c=1111;spi-s=2222;port-c=6000;port-s=6001")
		v.refused(req, sip.StatusBadExtension).Want(t, sip.Unsupported, "sec-agree")
	})
}

func TestWithoutAHomeNetworkNobodyRegisters(t *testing.T) {
	nodetest.Run(t, "pcscf: {listen: 127.0.1.1, ecscf: 'sip:127.0.0.4'}", func(t *testing.T, n *nodetest.Node) {
		v := &visited{Node: n, t: t, phone: n.Peer("127.0.0.2:5060")}
		v.refused(v.newRegister(alice, ""), sip.StatusForbidden)
		v.refused(v.newRegister(alice, ";sos"), sip.StatusForbidden)
	})
}

func TestTheWaysInWhichARegistrationEnds(t *testing.T) {
	for name, end := range map[string]func(*visited){
		"it expires": func(v *visited) {
			time.Sleep(time.Hour - time.Second)
			v.wantRegistered(true)
			time.Sleep(2 * time.Second)
		},
		"the phone takes back its contact": func(v *visited) {
			v.phone.Send(v.Access, v.newRegister(alice, "", "Expires: 0"))
			v.grant(v.home.Expect("REGISTER"))
		},
		"the phone takes back all contacts": func(v *visited) {
			v.phone.Send(v.Access, v.newRegister(alice, "", "Contact: *", "Expires: 0"))
			v.home.Respond(v.home.Expect("REGISTER"), sip.StatusOK)
			v.phone.Expect("200")
		},
		"the 200 to a refresh lists only another contact": func(v *visited) {
			v.phone.Send(v.Access, v.newRegister(alice, ""))
			v.grant(v.home.Expect("REGISTER"), "Contact: <sip:127.0.0.77>;expires=600")
		},
		"a refresh is forbidden": func(v *visited) {
			v.phone.Send(v.Access, v.newRegister(alice, ""))
			v.home.Respond(v.home.Expect("REGISTER"), sip.StatusForbidden)
			v.phone.Expect("403")
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, "", func(_ *testing.T, v *visited) {
				v.register(alice)
				v.wantRegistered(true)
				end(v)
				v.wantRegistered(false)
			})
		})
	}
}

func TestARegistrationServesOnlyThePhoneThatMadeIt(t *testing.T) {
	run(t, "", func(_ *testing.T, v *visited) {
		v.register(alice)
		v.phone = v.Peer("127.0.0.22:5060")
		v.phone.SentBy = "127.0.0.2:5060"
		v.wantRegistered(false)
	})
}

// RFC 3261 18.1.1 makes a phone change to TCP for a large request.
func TestAPhoneMayChangeItsTransportUnlessItIsBoundToItsFlow(t *testing.T) {
	for bindTo, registered := range map[string]bool{"address": true, "flow": false} {
		run(t, "bind_to: "+bindTo, func(_ *testing.T, v *visited) {
			v.register(alice)
			v.phone = v.Peer("127.0.0.2:40000")
			v.phone.Transport, v.phone.SentBy = sip.TCP, "127.0.0.2:5060"
			v.wantRegistered(registered)
		})
	}
}

// RFC 3327 needs no more of a registrar than Path.
func TestARegistrarOutsideIMSGetsTheRequestsOfTheRegisteredIdentity(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		v.phone.Send(v.Access, v.newRegister(alice, "", `To: "The Mayor" `+alice))
		got := v.home.Expect("REGISTER")
		got.Reply(siptest.With(sip.NewResponse(got.Message, sip.StatusOK), "Expires: 600"))
		v.phone.Expect("200")
		v.home.Respond(v.home.Expect("SUBSCRIBE"), sip.StatusForbidden)
		v.call(v.invite(alice, "tel:+4312345"), v.home).Invite.Want(t, ims.PAssertedIdentity, alice)
	})
}

func TestARegistrationOutlastsACrash(t *testing.T) {
	run(t, "", func(t *testing.T, v *visited) {
		path := v.registerForEmergency(alice)
		v.Crash()
		v.call(v.invite(alice, sos), v.ecscf).Invite.Want(t, ims.PAssertedIdentity, alice, aliceTel)
		siptest.Connect(v.scscf, v.Core, v.toPhone(path), v.phone)
	})
}
