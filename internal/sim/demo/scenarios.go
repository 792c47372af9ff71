package demo

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"mayday/internal/psap/location"
	"mayday/internal/role/ue"
)

// scenario is one part of the demo. play returns its outcome, or how it went wrong.
type scenario struct {
	title string
	play  func(context.Context, *network) (string, error)
}

// The first row of cells.csv.
const (
	grazCellID = "232010001001A2D0"
	grazCell   = "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=" + grazCellID
)

func scenarios() []scenario {
	vienna := &location.Point{Lat: 48.2085, Lon: 16.3731}
	return []scenario{
		{"By position: a phone with no SIM dials 112 in Vienna, and hangs up.",
			func(ctx context.Context, n *network) (string, error) {
				return n.callAnonymously(ctx, n.pcscf, anonymousCall{dial: "tel:112", position: vienna, psap: "vienna"})
			}},
		{"By cell: a phone in Graz that does not know its position dials 122 for the fire brigade. The PSAP hangs up.",
			func(ctx context.Context, n *network) (string, error) {
				return n.callAnonymously(ctx, n.pcscf, anonymousCall{dial: "tel:122", cell: grazCell, psap: "graz-fire", psapHangsUp: true})
			}},
		{"With the first E-CSCF dead: it takes packets and says nothing.", deadECSCF},
		{"A registered caller: an Austrian phone in Graz dials 112.", withRegistered(anna, registeredCaller)},
		{"A roamer: a British phone in Graz dials 999, and does not know it for an emergency. The PSAP calls back.", withRegistered(ben, roamer)},
		{"A partner's emergency number at home: an Austrian phone in Graz dials 999.", withRegistered(clara, partnersNumberAtHome)},
		{"A spoofed 380: a callee tries to turn an ordinary call into an emergency call.", withRegistered(dieter, spoofed380)},
		{"A callback number: a British phone in Graz dials 112 with no registration. The P-CSCF asks the PCRF who it is.", callbackNumber},
	}
}

// anonymousCall is a call without registration, and the PSAP that must answer it.
type anonymousCall struct {
	dial        string
	position    *location.Point
	cell        string
	psap        string
	psapHangsUp bool
}

func (n *network) callAnonymously(ctx context.Context, pcscf netip.AddrPort, c anonymousCall) (string, error) {
	phone := n.newHandset(ue.Settings{PCSCF: pcscf, Position: c.position, AccessInfo: c.cell})
	defer phone.Close()
	dialled := time.Now()
	atPhone, err := phone.dial(ctx, c.dial)
	if err != nil {
		return "", err
	}
	took := time.Since(dialled)
	atPSAP, err := n.expectAtPSAP(ctx, c.psap)
	if err != nil {
		return "", err
	}
	if c.psapHangsUp {
		atPhone, atPSAP = atPSAP, atPhone
	}
	return fmt.Sprintf("the PSAP %q answered after %d ms.", c.psap, took.Milliseconds()), hangUp(ctx, atPhone, atPSAP)
}

func deadECSCF(ctx context.Context, n *network) (string, error) {
	dead, err := n.startDeadPeer()
	if err != nil {
		return "", err
	}
	pcscf, err := n.startPCSCF("", dead, n.ecscf)
	if err != nil {
		return "", err
	}
	return n.callAnonymously(ctx, pcscf, anonymousCall{dial: "urn:service:sos", cell: grazCell, psap: "graz"})
}

func registeredCaller(ctx context.Context, n *network, phone handset) (string, error) {
	return fmt.Sprintf("the PSAP knows the caller as %s and %s.", anna.uri(), anna.tel()), n.callGraz(ctx, phone, "112", anna.identities()...)
}

func roamer(ctx context.Context, n *network, phone handset) (string, error) {
	if err := n.callGraz(ctx, phone, "999", ben.identities()...); err != nil {
		return "", err
	}
	if phone.Registration(ue.Emergency) == nil {
		return "", errors.New("the phone was not sent round by 380")
	}
	atPSAP, err := n.psap.CallBack(ctx, n.home.Addr(), ben.tel())
	if err != nil {
		return "", err
	}
	atPhone, err := expectCall(ctx, phone.Incoming())
	if err != nil {
		return "", err
	}
	return "after a 380 the phone registered for emergency, reached the PSAP in Graz, and was called back.", hangUp(ctx, atPSAP, atPhone)
}

func partnersNumberAtHome(ctx context.Context, n *network, phone handset) (string, error) {
	atPhone, err := phone.dial(ctx, "999")
	if err != nil {
		return "", err
	}
	atCallee, err := expectCall(ctx, n.atCallee)
	if err != nil {
		return "", err
	}
	return "999 is no emergency number in Austria, so the call went to the home network.", hangUp(ctx, atPhone, atCallee)
}

func spoofed380(ctx context.Context, _ *network, phone handset) (string, error) {
	switch _, err := phone.dial(ctx, spoofersNumber); {
	case err == nil || phone.Registration(ue.Emergency) != nil:
		return "", errors.New("the phone obeyed the 380")
	case !errors.Is(err, ue.ErrSpoofed):
		return "", err
	}
	return "the phone reported the 380, and called no PSAP.", nil
}
