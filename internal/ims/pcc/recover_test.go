package pcc

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/ims"
)

// buggy is a back end, and a user of its session, that panics the first time that it comes to one step.
type buggy struct {
	at string

	mu     sync.Mutex
	steps  []string
	notify func(Notice)
}

func (b *buggy) reach(step string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	first := !slices.Contains(b.steps, step)
	b.steps = append(b.steps, step)
	if first && step == b.at {
		panic("+431")
	}
}

func (b *buggy) Bind(_ Request, notify func(Notice)) AppSession {
	b.reach("bind")
	b.notify = notify
	return b
}

func (b *buggy) Authorise(_ context.Context, media Media) (Report, error) {
	b.reach(map[bool]string{true: "open", false: "update"}[media.Preliminary])
	return Report{MSISDN: "431"}, nil
}

func (b *buggy) Peers() []Peer                                   { return nil }
func (b *buggy) Resume(Request, Handle, func(Notice)) AppSession { return b }
func (b *buggy) Terminate(context.Context) error                 { b.reach("terminate"); return nil }
func (b *buggy) Handle() Handle                                  { b.reach("handle"); return Handle{} }
func (b *buggy) Release()                                        { b.reach("release") }
func (b *buggy) Close()                                          {}

func TestAPanicInAnyStepNeitherHoldsUpTheCallNorLeavesItsSession(t *testing.T) {
	const audio = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0\r\n"
	steps := []string{"bind", "open", "handle", "ready", "update", "located", "aborted", "terminate", "release"}
	for i, step := range steps {
		synctest.Test(t, func(t *testing.T) {
			var log strings.Builder
			b, ready := &buggy{at: step}, make(chan Facts, 1)
			client := New(b, Settings{Log: slog.New(slog.NewTextHandler(&log, nil))})
			offer := SDP{Text: audio, FromUE: true}
			session := client.Open(Request{WantIdentities: true, WantLocation: true, Offer: offer}, Events{
				Ready:   func(facts Facts) { ready <- facts; b.reach("ready") },
				Located: func(string) { b.reach("located") },
				Aborted: func() { b.reach("aborted") },
			})
			inOpening := i < slices.Index(steps, "ready")
			if facts := <-ready; facts.Took != 0 || (facts.Err != nil) != inOpening || (facts.MSISDN == "") != inOpening {
				t.Errorf("%s: the call gets %+v", step, facts)
			}
			session.Update(offer, SDP{Text: audio})
			synctest.Wait()
			b.notify(Notice{Aborted: true, Cell: ims.Cell{Radio: ims.EUTRAN, MCC: "001", MNC: "01", Area: 1, ID: 1}})
			time.Sleep(time.Second)
			synctest.Wait()

			for _, later := range steps[i+1:] {
				if later != "open" && !slices.Contains(b.steps, later) {
					t.Errorf("%s: %s is missing from %v", step, later, b.steps)
				}
			}
			if client.sessions.Len() != 0 || client.openings != 0 || client.workers != 0 {
				t.Errorf("%s: %d sessions, %d openings and %d workers are left", step, client.sessions.Len(), client.openings, client.workers)
			}
			if text := log.String(); strings.Count(text, "recovered from a panic") != 1 || strings.Contains(text, "+431") {
				t.Errorf("%s: the log is %q", step, text)
			}
			client.Close()
		})
	}
}
