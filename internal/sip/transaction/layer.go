// Package transaction runs the client and server transactions of RFC 3261 section 17, as corrected by RFC 6026
// and RFC 4320. A finished transaction keeps only what a retransmission needs.
package transaction

import (
	"cmp"
	"errors"
	"hash/maphash"
	"log/slog"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

// Network is what transactions need of package transport. Tests on a fake clock put one in memory in its place.
type Network interface {
	Send(flow transport.Flow, data []byte, dial transport.Dial) (transport.Link, error)
	RefusesTCP(remote netip.AddrPort) bool
}

// Incoming is a received message that has passed its checks.
type Incoming struct {
	*sip.Message
	sip.Envelope
	Source transport.Flow
	Shard  *Shard

	refused bool // for overload, unless it is a retransmission
}

// User is the transaction user. It is called inside the request's shard.
type User interface {
	// Request takes a new request other than CANCEL. It must see to it that tx is answered or abandoned.
	// An ACK for a 2xx has no transaction, and tx is nil.
	Request(req *Incoming, tx *Server)
}

// Settings configure a Layer. The zero value works.
type Settings struct {
	Core, Access Timers
	// Classify may be nil, and then nothing is shed.
	Classify Classifier
	Log      *slog.Logger
}

// Stats counts what never reached the transaction user.
type Stats struct {
	Refused atomic.Uint64 // malformed requests that got an error response
	Dropped atomic.Uint64 // malformed messages that could not be answered
	Stray   atomic.Uint64 // responses that matched no transaction
	Shed    atomic.Uint64 // messages refused or dropped for overload
	Panics  atomic.Uint64
}

// Layer is the transactions of one element. It is a transport.Handler.
type Layer struct {
	Stats Stats

	network  Network
	user     User
	timers   [2]Timers // by side
	log      *slog.Logger
	started  time.Time
	seeds    [2]maphash.Seed
	shards   []*Shard
	arrivals sync.Pool // of *received, to parse into

	classify Classifier
	peeks    sync.Pool // of *received, whose messages are borrowed
	shares   shares
}

// New returns a layer that sends by network and hands requests to user.
func New(network Network, user User, s Settings) *Layer {
	l := &Layer{
		network: network, user: user, log: cmp.Or(s.Log, slog.New(slog.DiscardHandler)), started: time.Now(), classify: s.Classify,
		seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()},
	}
	l.arrivals.New = func() any { return &received{} }
	l.peeks.New = l.arrivals.New
	l.timers[transport.Core] = s.Core.orDefault(transport.Core)
	l.timers[transport.Access] = s.Access.orDefault(transport.Access)
	for i := range runtime.GOMAXPROCS(0) {
		l.shards = append(l.shards, newShard(l, i))
	}
	return l
}

// Close stops all timers. Nothing is delivered after it.
func (l *Layer) Close() {
	for _, s := range l.shards {
		s.close()
	}
}

// Shards returns all shards, by index.
func (l *Layer) Shards() []*Shard { return l.shards }

// Shard returns the shard of a call.
func (l *Layer) Shard(callID string) *Shard {
	return l.shards[maphash.String(l.seeds[0], callID)%uint64(len(l.shards))]
}

// Len returns the number of transactions, finished ones that still absorb retransmissions included.
func (l *Layer) Len() (n int) {
	for _, s := range l.shards {
		s.Do(func() {
			n += s.servers.Len() + s.clients.Len() + s.parked.index.Len() + s.finished[0].index.Len() + s.finished[1].index.Len()
		})
	}
	return n
}

// Pending returns how many requests have no final response yet.
func (l *Layer) Pending() (n int) {
	l.EachPending(func(Canceller) { n++ })
	return n
}

// EachPending calls f, inside the shard, with the Canceller of each of them, which may be nil.
func (l *Layer) EachPending(f func(Canceller)) {
	for _, s := range l.shards {
		s.Do(func() {
			for _, tx := range s.servers.All() {
				if !tx.Answered() {
					f(tx.canceller)
				}
			}
		})
	}
}

// received is an Incoming with its Message, in one allocation.
type received struct {
	Incoming
	message sip.Message
}

// clone copies a request out of the buffer that it was parsed into, for the transaction user to keep.
func (in *Incoming) clone() *Incoming {
	r := &received{Incoming: *in, message: *in.Message}
	r.Message, r.message.Header = &r.message, in.Header.Clone()
	return &r.Incoming
}

// Received implements transport.Handler.
func (l *Layer) Received(flow transport.Flow, data []byte, fault error) {
	v := serve
	if pressure, waited := fault.(transport.Pressure); waited { //nolint:errorlint // it is never wrapped
		fault = nil
		if l.classify != nil {
			l.Guard(func() { v = l.triage(flow, data, pressure) })
		}
	}
	if v == drop {
		l.Stats.Shed.Add(1)
		return
	}
	r := l.arrivals.Get().(*received)
	defer l.arrivals.Put(r)
	r.Incoming = Incoming{Message: &r.message, Source: flow, refused: v == refuse}
	l.Guard(func() { l.receive(&r.Incoming, data, fault) })
}

// Check returns why a message that arrives on a side would be refused or dropped, or nil.
func Check(side transport.Side, data []byte) error {
	in := Incoming{Message: &sip.Message{}, Source: transport.Flow{Side: side}}
	return in.read(data)
}

func (in *Incoming) read(data []byte) error {
	parseErr := in.Parse(data)
	if errors.Is(parseErr, sip.ErrNotSIP) {
		return parseErr
	}
	var err error
	in.Envelope, err = in.Message.Envelope()
	if in.Source.Side == transport.Access && (len(data) > sip.MaxMessageSize/2 || len(in.Header) > sip.MaxFields/2) {
		// What a phone may send must still be within the core's limits once proxies have added to it.
		err = &sip.Error{Status: sip.StatusMessageTooLarge, Text: "message too large, or too many header fields"}
	}
	return cmp.Or(parseErr, err)
}

func (l *Layer) receive(in *Incoming, data []byte, fault error) {
	err := in.read(data)
	if errors.Is(err, sip.ErrNotSIP) {
		l.drop(in.Source, err)
		return
	}
	if in.IsRequest() && in.Via.Host != "" {
		in.noteSource()
	}
	if first := cmp.Or(fault, err); first != nil {
		l.refuse(in, first)
		return
	}
	in.Shard = l.Shard(in.CallID)
	in.Shard.Do(func() {
		if in.IsRequest() {
			in.Shard.request(in)
		} else {
			in.Shard.response(in)
		}
	})
}

// Failed implements transport.Handler.
func (l *Layer) Failed(link transport.Link) {
	for _, s := range l.shards {
		s.Do(func() { s.linkFailed(link) })
	}
}

// noteSource writes where a request came from into its top Via.
func (in *Incoming) noteSource() {
	via := in.Via.ReceivedFrom(in.Source.Remote)
	if via.Params != in.Via.Params {
		in.Header.SetFirst(sip.Via, via.String())
	}
	in.Via = via
	in.Via.Transport = in.Source.Transport // the socket knows better than the header
}

// ResponseFlow returns the flow on which a request's responses go: from the address and port that took it
// (TS 24.229 5.2.10.1), and never to another host than it came from.
func (in *Incoming) ResponseFlow() transport.Flow {
	if in.Source.Transport.Reliable() {
		return in.Source
	}
	return in.Source.ToPort(in.Via.ResponsePort())
}

// refuse answers a malformed request without keeping any state.
func (l *Layer) refuse(in *Incoming, err error) {
	var fault *sip.Error
	if !in.IsRequest() || in.Method == sip.MethodAck || in.Via.Host == "" || !errors.As(err, &fault) {
		l.drop(in.Source, err)
		return
	}
	l.Stats.Refused.Add(1)
	l.log.Debug("refused a malformed request", "side", in.Source.Side, "cause", err)
	res := sip.NewResponse(in.Message, fault.Status)
	res.Header.Add(sip.Warning, Warning(fault.Text))
	_, _ = l.network.Send(in.ResponseFlow(), res.Bytes(), transport.DialNever) // the sender gets one try
}

func (l *Layer) drop(flow transport.Flow, err error) {
	l.Stats.Dropped.Add(1)
	l.log.Debug("dropped a malformed message", "side", flow.Side, "cause", err)
}

// Warning returns a value for the Warning field that tells a person why a request was refused (RFC 3261 20.43).
func Warning(text string) string { return "399 mayday " + sip.Quote(text) }
