package proxy_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/locate"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/siptest"
)

// world is a proxy between a caller on its access side and three candidates, in memory and on a fake clock.
// It is the proxy's role too: it forwards everything, and tries the next candidate after a 480.
type world struct {
	*testing.T
	network       *siptest.Memory
	proxy         *proxy.Proxy
	role          proxy.Role
	store         map[string][]byte // nil if nothing is kept
	key           proxy.Key
	start         time.Time
	plan          proxy.Plan
	caller        *siptest.Peer
	first, second *siptest.Peer
	third         *siptest.Peer
	outcomes      chan string
}

func run(t *testing.T, test func(*world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, network: siptest.NewMemory(t), key: proxy.NewKey(), start: time.Now(), outcomes: make(chan string, 100)}
		w.caller = w.network.Peer("127.0.0.2:5060")
		w.first, w.second, w.third = w.network.Peer("127.0.0.11:5060"), w.network.Peer("127.0.0.12:5060"), w.network.Peer("127.0.0.13:5060")
		w.plan = proxy.Plan{Failover: proxy.Failover{Silence: 2 * time.Second, Trying: 4 * time.Second}, RecordRoute: true}
		w.candidates(w.first, w.second, w.third)
		w.role.Interceptors = []proxy.Interceptor{w.routing()}
		w.restart()
		test(w)
		time.Sleep(proxy.DefaultDialogLifetime + time.Minute)
		if n, dialogs, panics := w.proxy.Transactions.Len(), w.proxy.Dialogs(), w.proxy.Transactions.Stats.Panics.Load(); n+dialogs+w.sessions()+int(panics) != 0 {
			t.Errorf("%d transactions, %d dialogs and %d sessions are left, after %d panics", n, dialogs, w.sessions(), panics)
		}
	})
}

// restart replaces the proxy by one that remembers nothing but its key and its store.
func (w *world) restart() {
	if w.proxy != nil {
		w.proxy.Close()
	}
	resolver := locate.New(locate.Settings{Servers: []netip.AddrPort{netip.MustParseAddrPort("127.0.0.1:0")}, HostsFile: "testdata/hosts"})
	settings := proxy.Settings{Resolver: resolver, Key: w.key, Trusted: netip.Addr.IsLoopback, Extensions: []string{"sec-agree"}}
	if w.store != nil {
		settings.Dialogs = w
	}
	w.proxy = proxy.New(w.network, w.role, settings)
	for key, value := range w.store {
		if err := w.proxy.RestoreDialog(key, value); err != nil {
			w.Error(err)
		}
	}
	w.network.Handler = w.proxy.Transactions
	w.Cleanup(resolver.Close)
	w.Cleanup(w.proxy.Close)
}

func (w *world) candidates(peers ...*siptest.Peer) {
	w.plan.Targets = nil
	for _, p := range peers {
		w.plan.Targets = append(w.plan.Targets, proxy.Target{Hop: sip.Hop{Host: p.Addr.Addr().String(), Transport: sip.UDP}})
	}
}

func (w *world) Put(key string, value []byte, _ time.Time) { w.store[key] = value }
func (w *world) Delete(key string)                         { delete(w.store, key) }

func (w *world) sessions() (n int) {
	w.proxy.EachSession("", func(*proxy.Session) { n++ })
	return n
}

// use puts interceptors before the world's own.
func (w *world) use(interceptors ...proxy.Interceptor) {
	w.role.Interceptors = slices.Concat(interceptors, []proxy.Interceptor{w.routing()})
	w.restart()
}

func (w *world) routing() proxy.Interceptor {
	return proxy.Interceptor{
		Request: func(req *proxy.Request) proxy.Verdict {
			req.Plan = new(w.plan)
			return proxy.Continue()
		},
		Failure: func(res *proxy.Response) proxy.Verdict {
			if res.Request.Token == nil && res.Status == sip.StatusTemporarilyUnavailable {
				return proxy.FailOver()
			}
			return proxy.Continue()
		},
		Done: func(_ *proxy.Request, outcome proxy.Outcome) {
			var results []string
			for _, a := range outcome.Attempts() {
				results = append(results, a.Result.String())
			}
			if outcome.Forwarded() {
				w.outcomes <- strings.Join(results, ", ")
			}
		},
	}
}

func (w *world) invite() *sip.Message {
	return w.caller.Send(w.network.Access, w.caller.Request(sip.MethodInvite, "urn:service:sos"))
}

// connect sets up a call with the first candidate.
func (w *world) connect() *siptest.Call {
	w.Helper()
	return siptest.Connect(w.caller, w.network.Access, w.caller.Request(sip.MethodInvite, "urn:service:sos"), w.first)
}

// expectAt waits for a message, which must come at the given time.
func (w *world) expectAt(at time.Duration, p *siptest.Peer, name string) *siptest.Packet {
	w.Helper()
	p.Timeout = time.Hour
	got := p.Expect(name)
	if came := got.At.Sub(w.start); came != at {
		w.Errorf("%s came at %s, want %s", name, came, at)
	}
	return got
}

func (w *world) wantAttempts(want string) {
	w.Helper()
	if got := <-w.outcomes; got != want {
		w.Errorf("the attempts were %q, want %q", got, want)
	}
}
