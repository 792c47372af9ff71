package demo

import (
	"context"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"mayday/internal/role/ue"
	"mayday/internal/sim/policy"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestACallThatReachesTheWrongPSAPFailsTheDemo(t *testing.T) {
	n, err := startNetwork()
	if err != nil {
		t.Fatal(err)
	}
	defer n.close()
	var out strings.Builder
	err = n.play(t.Context(), &out, []scenario{{"Wrong", func(ctx context.Context, n *network) (string, error) {
		return n.callAnonymously(ctx, n.pcscf, anonymousCall{dial: "tel:112", cell: grazCell, psap: "vienna"})
	}}})
	if err == nil || !strings.Contains(out.String(), `FAILED: the call reached the PSAP "graz"`) {
		t.Errorf("got %v and:\n%s", err, &out)
	}
}

func TestAnAnonymousCallWithoutItsCallbackNumberFailsTheDemo(t *testing.T) {
	n, err := startNetwork()
	if err != nil {
		t.Fatal(err)
	}
	defer n.close()
	if _, err := n.callKnownAs(t.Context(), policy.Subscriber{IMSI: roamersIMSI}); err == nil || !strings.Contains(err.Error(), "the PSAP was told") {
		t.Errorf("got %v", err)
	}
}

func TestAWrongIdentityOrAnEmergencyRegistrationAfterASpoofFailsTheDemo(t *testing.T) {
	n, err := startNetwork()
	if err != nil {
		t.Fatal(err)
	}
	defer n.close()
	var out strings.Builder
	err = n.play(t.Context(), &out, []scenario{
		{"Wrong caller", withRegistered(clara, registeredCaller)},
		{"Already registered", withRegistered(dieter, func(ctx context.Context, n *network, phone handset) (string, error) {
			if err := phone.Register(ctx, ue.Emergency); err != nil {
				return "", err
			}
			return spoofed380(ctx, n, phone)
		})},
	})
	if err == nil || !strings.Contains(out.String(), "FAILED: the PSAP was told") || !strings.Contains(out.String(), "FAILED: the phone obeyed") {
		t.Errorf("got %v and:\n%s", err, &out)
	}
}
