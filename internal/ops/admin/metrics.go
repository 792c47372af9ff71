package admin

import (
	"net/http"
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
	"mayday/internal/state/record"
)

// Metrics counts emergency calls by their records. Its names are part of Mayday's public surface.
type Metrics struct {
	calls, fallbacks *prometheus.CounterVec
	setUp            prometheus.Histogram
	abandoned        prometheus.Counter
}

// The fallbacks that a call can take.
const (
	byDefaultRoute = "default_route"
	byFailover     = "failover"
	afterFault     = "fault"
	byTestFailover = "test_failover"
)

// abandonedAfter is how long a cancelled call must have waited to count as abandoned, and not as misdialled. A handset gives
// up long before SIP's 32 s are over, so a silent last PSAP ends in a CANCEL and not in a failure.
const abandonedAfter record.Millis = 5000

// NewMetrics starts the series that alerts use at zero, because Prometheus's increase() misses the first count of a new series.
func NewMetrics() *Metrics {
	m := &Metrics{
		calls: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "mayday_emergency_calls_total", Help: "Emergency requests, by service, by what chose the PSAP, and by outcome.",
		}, []string{"service", "route", "outcome"}),
		fallbacks: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "mayday_fallbacks_total", Help: "Emergency requests that took the default route, failed over, or went on after a fault.",
		}, []string{"kind"}),
		abandoned: prometheus.NewCounter(prometheus.CounterOpts{
			Name: "mayday_emergency_abandoned_total", Help: "Emergency calls that were cancelled after 5 s or more in which nothing rang.",
		}),
		setUp: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "mayday_emergency_setup_seconds", Help: "The time from an emergency request's arrival until it rang or was answered.",
			Buckets: []float64{.01, .05, .1, .25, .5, 1, 2, 3, 5, 10},
		}),
	}
	for _, kind := range [...]string{byDefaultRoute, byFailover, afterFault, byTestFailover} {
		m.fallbacks.WithLabelValues(kind)
	}
	return m
}

// Count takes a record. Test calls have series of their own, and a refused registration is no call.
func (m *Metrics) Count(r *record.Record) {
	if r.Method == sip.MethodRegister {
		return
	}
	if r.Test {
		if r.FailedOver {
			m.fallbacks.WithLabelValues(byTestFailover).Inc()
		}
		return
	}
	route := "none"
	if r.Location != nil {
		route = r.Location.Source
	}
	m.calls.WithLabelValues(serviceLabel(r.Service), route, r.Outcome).Inc()
	if r.SetUp > 0 {
		m.setUp.Observe(float64(r.SetUp) / 1000)
	} else if r.Outcome == "cancelled" && r.Took >= abandonedAfter {
		m.abandoned.Inc()
	}
	for kind, taken := range map[string]bool{byDefaultRoute: route == "default", byFailover: r.FailedOver, afterFault: len(r.Faults) > 0} {
		if taken {
			m.fallbacks.WithLabelValues(kind).Inc()
		}
	}
}

// serviceLabel uses only the sub-services that IANA has registered, since a caller can make up any number of others.
func serviceLabel(s emergency.Service) string {
	_, rest, _ := strings.Cut(string(s), ".")
	sub, _, _ := strings.Cut(rest, ".")
	if slices.Contains([]string{
		"ambulance", "animal-control", "country-specific", "ecall", "fire", "gas", "marine", "mountain", "physician", "poison", "police",
	}, sub) {
		return "sos." + sub
	}
	return "sos"
}

func (m *Metrics) handler(health func() Health, status func() Status) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(m.calls, m.fallbacks, m.setUp, m.abandoned,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		gauges(func(out chan<- prometheus.Metric) { collect(out, health(), status()) }))
	// A duplicate series, as for a peer that is listed twice, must not fail the whole scrape.
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4, ErrorHandling: promhttp.ContinueOnError})
}

// gauges is a collector whose series change with the configuration, and which therefore describes none.
type gauges func(chan<- prometheus.Metric)

func (gauges) Describe(chan<- *prometheus.Desc)       {}
func (g gauges) Collect(out chan<- prometheus.Metric) { g(out) }

func collect(out chan<- prometheus.Metric, health Health, status Status) {
	emit := func(name, help string, value float64, labels prometheus.Labels) {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		if metric, err := prometheus.NewConstMetric(prometheus.NewDesc("mayday_"+name, help, nil, labels), kind, value); err == nil {
			out <- metric
		}
	}
	flag := map[bool]float64{true: 1}
	emit("ready", "0 while the node drains.", flag[health.Ready], nil)
	for _, part := range [...]string{FaultState, FaultRecords, FaultReload, FaultAdmin} {
		emit("fault", "1 while a part has a fault, which /healthz names.", flag[health.Faults[part] != ""], prometheus.Labels{"part": part})
	}
	emit("state_pending_changes", "Changes that are not yet in the state store.", float64(status.StatePending), nil)
	for queue, count := range map[string]uint64{FaultState: status.StateDropped, FaultRecords: status.RecordsDropped, "hep": status.HEPDropped} {
		emit("dropped_total", "What found its queue full.", float64(count), prometheus.Labels{"queue": queue})
	}
	for _, r := range status.Roles {
		role := prometheus.Labels{"role": r.Name}
		emit("dialogs", "Calls that are up.", float64(r.Dialogs), role)
		emit("shed_messages_total", "Messages refused or dropped for overload.", float64(r.Shed), role)
		emit("malformed_messages_total", "Messages refused or dropped as malformed.", float64(r.Malformed), role)
		emit("panics_total", "Panics that were recovered from while handling SIP.", float64(r.Panics), role)
		if r.Name == record.RolePCSCF {
			emit("registrations", "Registered contacts.", float64(r.Registrations), nil)
		}
	}
	for _, p := range status.Peers {
		emit("peer_up", "0 for a next hop or a policy function that is down.", flag[p.State != "down"],
			prometheus.Labels{"role": p.Role, "peer": p.Name, "address": p.Address})
	}
	for _, t := range status.TestCalls {
		emit("test_call_ok", "1 if a test call was answered when it was last placed.", flag[t.OK], prometheus.Labels{"name": t.Name})
		emit("test_call_timestamp_seconds", "When a test call was last placed.", float64(t.Time.Unix()), prometheus.Labels{"name": t.Name})
	}
}
