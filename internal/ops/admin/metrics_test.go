package admin

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/state/record"
)

func TestOnlyACallerWhoHasWaitedInSilenceCountsAsHavingGivenUp(t *testing.T) {
	m := NewMetrics()
	for _, r := range []record.Record{
		{Outcome: "cancelled", Took: 10_000},
		{Outcome: "cancelled", Took: 800},
		{Outcome: "cancelled", Took: 10_000, SetUp: 40},
		{Outcome: "cancelled", Took: 10_000, Test: true, FailedOver: true},
		{Outcome: "failed", Took: 32_000},
	} {
		m.Count(&r)
	}
	wantSeries(t, m, Status{}, "mayday_emergency_abandoned_total 1")
	wantSeries(t, m, Status{}, `mayday_fallbacks_total{kind="test_failover"} 1`)
}

func TestARefusedRegistrationIsNotCountedAsACall(t *testing.T) {
	m := NewMetrics()
	m.Count(&record.Record{Method: sip.MethodInvite, Outcome: "failed"})
	m.Count(&record.Record{Method: sip.MethodRegister, Outcome: "failed"})
	wantSeries(t, m, Status{}, `mayday_emergency_calls_total{outcome="failed",route="none",service="sos"} 1`)
}

func TestAPeerThatIsListedTwiceCostsNoMetric(t *testing.T) {
	peer := NewPeer("a", "b", "c", true, true)
	wantSeries(t, NewMetrics(), Status{Peers: []Peer{peer, peer}}, `mayday_peer_up{address="c",peer="b",role="a"} 0`)
}

func wantSeries(t *testing.T, m *Metrics, status Status, line string) {
	t.Helper()
	w := httptest.NewRecorder()
	m.handler(func() Health { return Health{} }, func() Status { return status }).ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/metrics", nil))
	if w.Code != http.StatusOK || !strings.Contains(w.Body.String(), "\n"+line+"\n") {
		t.Errorf("got %d and %s", w.Code, w.Body)
	}
}
