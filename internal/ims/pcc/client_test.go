package pcc

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// blackHole is a function that never answers.
type blackHole struct{ terminations, released atomic.Int32 }

func (h *blackHole) Bind(Request, func(Notice)) AppSession { return h }

func (h *blackHole) Peers() []Peer                                   { return nil }
func (h *blackHole) Resume(Request, Handle, func(Notice)) AppSession { return h }

func (h *blackHole) Handle() Handle { return Handle{} }
func (h *blackHole) Close()         {}
func (h *blackHole) Release()       { h.released.Add(1) }

func (h *blackHole) Authorise(ctx context.Context, _ Media) (Report, error) {
	<-ctx.Done()
	return Report{}, ErrLate
}

func (h *blackHole) Terminate(ctx context.Context) error {
	h.terminations.Add(1)
	<-ctx.Done()
	return ErrLate
}

func TestOrdinaryCallsCannotUseUpTheRoomForEmergencyCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := New(&blackHole{}, Settings{})
		defer client.Close()
		for range maxOpenings {
			client.Open(Request{WantIdentities: true}, Events{})
		}
		ready := make(chan Facts)
		events := Events{Ready: func(facts Facts) { ready <- facts }}
		client.Open(Request{WantIdentities: true}, events)
		if got := <-ready; !errors.Is(got.Err, ErrBusy) || got.Took != 0 {
			t.Errorf("an ordinary call gets %+v", got)
		}
		client.Open(Request{WantIdentities: true, Service: "urn:service:sos"}, events)
		if got := <-ready; !errors.Is(got.Err, ErrLate) || got.Took != 500*time.Millisecond {
			t.Errorf("an emergency call gets %+v", got)
		}
		client.Close()
		time.Sleep(longestPause)
	})
}

// promising answers at once, and promises a location that never comes.
type promising struct{ blackHole }

func (p *promising) Bind(Request, func(Notice)) AppSession { return p }
func (p *promising) Terminate(context.Context) error       { return nil }

func (p *promising) Authorise(context.Context, Media) (Report, error) {
	return Report{IMSI: "001010123456789", CellFollows: true}, nil
}

func TestALocationThatMissesTheDeadlineIsNoError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, ready := New(&promising{}, Settings{}), make(chan Facts)
		defer client.Close()
		request := Request{WantIdentities: true, WantLocation: true, WaitForLocation: true}
		client.Open(request, Events{Ready: func(facts Facts) { ready <- facts }}).End()
		if got := <-ready; got != (Facts{IMSI: "001010123456789", Took: 500 * time.Millisecond}) {
			t.Errorf("got %+v", got)
		}
	})
}

func TestTerminationIsRetriedAndThenGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		function := &blackHole{}
		client := New(function, Settings{})
		client.Open(Request{WantIdentities: true}, Events{}).End()
		time.Sleep(2 * time.Minute)
		if function.terminations.Load() < 5 || function.released.Load() != 1 {
			t.Errorf("tried %d times, released %d", function.terminations.Load(), function.released.Load())
		}
		client.Close()
	})
}
