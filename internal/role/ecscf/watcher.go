package ecscf

import (
	"encoding/xml"
	"slices"
	"strconv"
	"strings"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

const (
	// maxUnsent is how many changes may wait for a subscriber. Past it the subscription ends, and can be made anew.
	maxUnsent = 4096
	// maxPerNotify keeps a NOTIFY within what a peer takes.
	maxPerNotify = 128
)

// watcher is one subscription to dialog events. It is guarded by the notifier's lock.
type watcher struct {
	notifier       *notifier
	dialog         *sip.Dialog
	event, contact string
	call           callKey // zero if it follows all calls
	leg            proxy.Leg
	expires        time.Time
	timer          container.Timer[*watcher]

	following []string // the IDs of the live sessions of its one call
	version   int
	unsent    []dialogState
	full      bool   // unsent begins a whole list
	listings  int    // how many SUBSCRIBEs wait for that list
	ending    string // why the subscription ends with what is unsent
	busy      bool   // a NOTIFY is under way
}

type dialogState struct {
	ID        string `xml:"id,attr"`
	CallID    string `xml:"call-id,attr"`
	RemoteTag string `xml:"remote-tag,attr,omitempty"`
	Direction string `xml:"direction,attr"`
	State     string `xml:"state"`
}

func newDialogState(s *proxy.Session, c *call, state string) dialogState {
	return dialogState{s.ID.String(), s.CallID, c.callerTag, "recipient", state}
}

func (w *watcher) key() watcherKey { return watcherKey{w.dialog.CallID, sip.Tag(w.dialog.Local)} }

func (w *watcher) follows(d dialogState) bool {
	return w.call.callerTag == "" || w.call.callerTag == d.RemoteTag
}

func (w *watcher) lostItsCall() bool { return w.call.callID != "" && len(w.following) == 0 }

// note queues a call's state, if the watcher follows that call.
func (w *watcher) note(d dialogState, last bool) {
	if !w.follows(d) {
		return
	}
	w.unsent = append(w.unsent, d)
	w.following = slices.DeleteFunc(w.following, func(id string) bool { return id == d.ID })
	if !last && w.call.callID != "" {
		w.following = append(w.following, d.ID)
	}
}

// changed sends what note has queued, and ends a subscription that has nothing left to follow or cannot keep up.
func (w *watcher) changed() {
	switch {
	case w.listings > 0:
	case w.lostItsCall():
		w.ending = "noresource"
	case len(w.unsent) > maxUnsent && !w.full:
		w.unsent, w.ending = nil, "deactivated"
	}
	w.flush()
}

// accept answers a SUBSCRIBE with res, and sends the whole state.
func (w *watcher) accept(req *proxy.Request, res *sip.Message) proxy.Verdict {
	lifetime := maxSubscription
	if req.Header.Has(sip.Expires) {
		asked, _ := sip.ParseInterval(req.Header.Get(sip.Expires))
		lifetime = min(lifetime, asked)
	}
	res.Header.Add(sip.Expires, sip.Seconds(lifetime))
	w.expires = time.Now().Add(lifetime)
	switch last, known := w.notifier.ended.Lookup(w.call); {
	case known && w.lostItsCall():
		w.unsent, w.ending = []dialogState{last}, "noresource"
	case lifetime == 0:
		w.ending = "timeout"
	default:
		w.notifier.timers.After(&w.timer, lifetime, w)
	}
	w.flush() // the NOTIFY needs this shard, and so follows the 200
	return proxy.Answer(res)
}

func (w *watcher) expire() {
	w.notifier.mu.Lock()
	defer w.notifier.mu.Unlock()
	if w.ending == "" && w.listings == 0 && !time.Now().Before(w.expires) {
		w.ending = "timeout"
		w.flush()
	}
}

// flush sends a NOTIFY unless one is under way: they must arrive in order.
func (w *watcher) flush() {
	if w.busy || w.listings > 0 || w.notifier.byDialog.Get(w.key()) != w {
		return
	}
	batch := w.unsent[:min(len(w.unsent), maxPerNotify)]
	w.unsent = w.unsent[len(batch):]
	req := w.dialog.NewRequest(sip.MethodNotify)
	req.Header.Add(sip.Contact, w.contact)
	req.Header.Add(sip.Event, w.event)
	if w.ending != "" && len(w.unsent) == 0 {
		req.Header.Add(sip.SubscriptionState, stateTerminated+";reason="+w.ending)
		w.remove()
	} else {
		req.Header.Add(sip.SubscriptionState, "active;expires="+sip.Seconds(max(0, time.Until(w.expires))))
	}
	req.SetBody("application/dialog-info+xml", w.document(batch))
	w.busy, w.full, w.version = true, false, w.version+1
	plan := proxy.Plan{Side: transport.Core, Targets: w.leg.Targets(), OnePeer: true}
	// On a goroutine, because the subscription's shard may be another than the one that this is called in.
	go w.notifier.role.proxy.Originate(req, plan, proxy.Interceptor{Done: w.notified})
}

// document lists each dialog once, in its latest state.
func (w *watcher) document(changes []dialogState) string {
	doc := struct {
		XMLName xml.Name      `xml:"urn:ietf:params:xml:ns:dialog-info dialog-info"`
		Version string        `xml:"version,attr"`
		State   string        `xml:"state,attr"`
		Entity  string        `xml:"entity,attr"`
		Dialogs []dialogState `xml:"dialog"`
	}{Version: strconv.Itoa(w.version), State: "partial"}
	doc.Entity, _ = sip.CutParams(strings.Trim(w.contact, "<>"))
	if w.full {
		doc.State = "full"
	}
	for _, change := range changes {
		doc.Dialogs = append(slices.DeleteFunc(doc.Dialogs, func(d dialogState) bool { return d.ID == change.ID }), change)
	}
	body, _ := xml.Marshal(doc) // it holds only strings
	return xml.Header + string(body)
}

// notified takes the outcome of a NOTIFY. A subscriber that does not take it is gone (RFC 6665 4.2.2).
func (w *watcher) notified(_ *proxy.Request, outcome proxy.Outcome) {
	w.notifier.mu.Lock()
	defer w.notifier.mu.Unlock()
	w.busy = false
	if !outcome.Status().Success() {
		w.remove()
	} else if len(w.unsent) > 0 || w.full || w.ending != "" {
		w.flush()
	}
}

func (w *watcher) remove() {
	n := w.notifier
	n.timers.Stop(&w.timer)
	n.byDialog.Delete(w.key())
	n.byCallID.Remove(w.call.callID, w)
}
