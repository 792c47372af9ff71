package pcc_test

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"mayday/internal/ims"
	"mayday/internal/ims/pcc"
	"mayday/internal/sim/policy"
)

func TestIdentitiesAreFetchedByAddressAndValidated(t *testing.T) {
	const msisdn, imsi, imei = "436641234567", "001010123456789", "35209900176148"
	cases := []struct {
		subscriber policy.Subscriber
		want       pcc.Facts
	}{
		{alice, pcc.Facts{MSISDN: msisdn, IMSI: imsi, IMEI: imei}},
		{policy.Subscriber{}, pcc.Facts{}},
		{policy.Subscriber{MSISDN: "+" + msisdn}, pcc.Facts{MSISDN: msisdn}},
		{policy.Subscriber{IMEISV: imei + "23", BCD: true}, pcc.Facts{IMEI: imei}},
		{policy.Subscriber{IMEISV: imei + "1", BCD: true, Extension: true}, pcc.Facts{IMEI: imei}},
		{policy.Subscriber{IMEISV: imei + "23", Extension: true}, pcc.Facts{IMEI: imei}},
		{policy.Subscriber{MSISDN: "43>\r\nTo: x", IMSI: imsi}, pcc.Facts{IMSI: imsi, Err: pcc.ErrJunk}},
		{policy.Subscriber{MSISDN: "000000000000000"}, pcc.Facts{Err: pcc.ErrJunk}},
		{policy.Subscriber{MSISDN: msisdn, IMSI: imsi + "0"}, pcc.Facts{MSISDN: msisdn, Err: pcc.ErrJunk}},
		{policy.Subscriber{IMEISV: "35209900"}, pcc.Facts{Err: pcc.ErrJunk}},
	}
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{Strict: true})
		for known, asked := range map[string]string{"127.0.0.45": "::ffff:127.0.0.45", "::1": "::1"} {
			for _, c := range cases {
				sim.Attach(netip.MustParseAddr(known), c.subscriber)
				got := b.ask(client, pcc.Request{UE: netip.MustParseAddr(asked), WantIdentities: true})
				if got.MSISDN != c.want.MSISDN || got.IMSI != c.want.IMSI || got.IMEI != c.want.IMEI || !errors.Is(got.Err, c.want.Err) {
					b.Errorf("%+v at %s gives %+v", c.subscriber, known, got)
				}
			}
		}
		b.awaitSessions(sim, 2*len(cases), 0)
	})
}

func TestNothingIsFetchedUnasked(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{})
		if got := b.ask(client, pcc.Request{UE: phone, Offer: fromPhone(audio)}); got != (pcc.Facts{Took: got.Took}) {
			b.Errorf("got %+v", got)
		}
		b.awaitSessions(sim, 1, 0)
	})
}

func TestReadyWaitsForTheLocationIfAsked(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{LocationDelay: 30 * time.Millisecond})
		request := pcc.Request{UE: phone, WantLocation: true, WaitForLocation: true}
		for cell, want := range map[ims.Cell]string{
			alice.Cell: lteCell,
			{Radio: ims.NR, MCC: "310", MNC: "410", Area: 1, ID: 0x66C000}: "3GPP-NR;utran-cell-id-3gpp=31041000000100066C000;network-provided",
			{}: "",
		} {
			sim.Attach(phone, policy.Subscriber{Cell: cell})
			if got := b.ask(client, request); got.AccessInfo != want || got.Err != nil || got.Took >= patience {
				b.Errorf("%v gives %+v", cell, got)
			}
		}
	})
}

func TestALocationThatIsNotWaitedForComesByItself(t *testing.T) {
	onBoth(t, func(b bench) {
		_, client := b.start(patience, policy.Behaviour{LocationDelay: 2 * time.Second})
		c := b.establish(client, pcc.Request{UE: phone, WantLocation: true})
		if got := receive(b, c.located); got != lteCell {
			b.Errorf("located in %s", got)
		}
	})
}

func TestMediaFollowsOffersAndAnswersInOrder(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{Delay: 10 * time.Millisecond})
		c := b.establish(client, emergencyCall(audio, video))
		if s := b.awaitUpdates(sim, 0); !s.Preliminary || len(s.Media) != 2 {
			b.Errorf("after the offer: %+v", s)
		}
		c.Update(fromPhone(audio, video), pcc.SDP{}) // a repeat of the opening
		for range 3 {
			c.Update(fromPhone(audio, video), fromPSAP(psapAudio, "m=video 0 RTP/AVP 99\r\n"))
		}
		c.Update(fromPSAP(psapAudio, "b=RS:0\r\nb=RR:0\r\na=sendonly\r\n"), fromPhone(audio, "a=recvonly\r\n"))
		want := policy.Session{UE: phone, Service: "urn:service:sos.fire", ICID: "icid-1", Updates: 2, Media: []policy.Media{{
			Type: "audio", Status: "ENABLED-DOWNLINK",
			Flows: []string{"permit out 17 from 127.0.0.9 to 127.0.0.45 49170", "permit in 17 from 127.0.0.45 49170 to 127.0.0.9 6000"},
		}}}
		b.eventually(fmt.Sprint(want), func() bool { return reflect.DeepEqual(sim.Sessions(), []policy.Session{want}) })
		c.End()
		c.End()
		b.awaitSessions(sim, 1, 0)
	})
}

func TestACallWithNothingToSayOpensWithItsFirstOffer(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{})
		c := b.establish(client, pcc.Request{UE: phone})
		b.awaitSessions(sim, 0, 0)
		c.Update(fromPSAP(psapAudio), fromPhone(audio))
		if s := b.awaitUpdates(sim, 0); len(s.Media) != 1 || s.Service != "" {
			b.Errorf("got %+v", s)
		}
	})
}

func TestIdentitiesComeDespiteTheMedia(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{})
		request := emergencyCall()
		for _, offer := range []string{"junk", fromPhone(strings.Repeat(audio+"a="+strings.Repeat("x", 2900)+"\r\n", 100)).Text} {
			request.Offer.Text = offer
			if got := b.ask(client, request); got.IMSI != alice.IMSI || got.Err != nil {
				b.Errorf("with an SDP of %d bytes: %+v", len(offer), got)
			}
		}
		sim.SetBehaviour(policy.Behaviour{RefuseMedia: true})
		if got := b.ask(client, emergencyCall(audio, text)); got.IMSI != alice.IMSI || !errors.As(got.Err, new(pcc.Refusal)) {
			b.Errorf("with refused media: %+v", got)
		}
		b.awaitSessions(sim, 3, 0)
	})
}

func TestOpen5GSGetsAudioAloneAndIsNotWaitedFor(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{Open5GS: true})
		for i, request := range []pcc.Request{emergencyCall(audio, text), emergencyCall()} {
			request.WantLocation, request.WaitForLocation = true, true
			c := open(client, request)
			if got := receive(b, c.ready); got != (pcc.Facts{Took: got.Took}) || got.Took >= patience {
				b.Errorf("got %+v", got)
			}
			c.Update(fromPhone(audio, text), fromPSAP(psapAudio, text))
			if s := b.awaitUpdates(sim, 1); len(s.Media) != 1 || s.Media[0].Type != "audio" {
				b.Errorf("got %+v", s)
			}
			c.End()
			b.awaitSessions(sim, i+1, 0)
		}
	})
}

func TestAnAbortOrTheLossOfEveryBearerEndsTheSession(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{})
		for i, abort := range []func(){
			func() { sim.Abort(phone) },
			func() { sim.LoseBearers(phone) },
			func() { sim.LoseBearers(phone, 1); sim.LoseBearers(phone, 2) },
		} {
			c := b.establish(client, emergencyCall(audio, video))
			abort()
			receive(b, c.aborted)
			b.awaitSessions(sim, i+1, 0)
		}
	})
}

func TestTheLossOfOneBearerOfTwoLeavesTheCall(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{})
		c := b.establish(client, emergencyCall(audio, video))
		sim.LoseBearers(phone, 2, 7)
		time.Sleep(20 * time.Millisecond)
		c.Update(fromPhone(audio), fromPSAP(psapAudio))
		if s := b.awaitUpdates(sim, 1); len(c.aborted) > 0 || len(s.Media) != 1 {
			b.Errorf("aborted %d times, with %+v", len(c.aborted), s)
		}
	})
}

func TestCloseEndsEverySession(t *testing.T) {
	onBoth(t, func(b bench) {
		sim, client := b.start(patience, policy.Behaviour{Delay: 10 * time.Millisecond})
		b.establish(client, emergencyCall(audio))
		underWay := open(client, emergencyCall(audio))
		client.Close()
		if sim.Opened() != 2 || len(sim.Sessions()) != 0 {
			b.Errorf("%d of %d sessions are left", len(sim.Sessions()), sim.Opened())
		}
		receive(b, underWay.ready)
		if got := b.ask(client, emergencyCall(audio)); !errors.Is(got.Err, pcc.ErrDown) {
			b.Errorf("after Close: %+v", got)
		}
	})
}
