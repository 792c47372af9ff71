package ecscf

import (
	"encoding/xml"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"mayday/internal/base/container"
	"mayday/internal/sip"
	"mayday/internal/sip/proxy"
	"mayday/internal/sip/transport"
)

// The states of a dialog (RFC 4235 3.7.1).
const (
	stateEarly      = "early"
	stateConfirmed  = "confirmed"
	stateTerminated = "terminated"
)

const (
	maxSubscription = time.Hour // also the default (RFC 4235 3.4)
	// maxUnsent is how many changes may wait for a subscriber. Past it the subscription ends, and can be made anew.
	maxUnsent = 4096
	// maxPerNotify keeps a NOTIFY within what a peer takes.
	maxPerNotify = 128
	// departedFor outlasts a SUBSCRIBE that times out and is sent again.
	departedFor = 2 * time.Minute
	maxDeparted = 4096
)

// notifier tells LRFs how calls stand, so that they can free reference numbers (TS 24.229 5.11.4, RFC 4235).
type notifier struct {
	role   *ECSCF
	timers *container.TimerHeap[*watcher]

	mu       sync.Mutex
	byDialog container.Map[watcherKey, *watcher]
	byCallID container.Index[string, *watcher] // under "" are those of all calls
	// departed holds the last states of calls that were gone before an LRF subscribed. A 481 would not do for them: an
	// E-CSCF that has restarted answers so for live calls, and an LRF must then hold the reference number for hours.
	departed *container.TTLCache[departure, dialogState]
}

type departure struct{ callID, callerTag string }

type watcherKey struct{ callID, localTag string }

// watcher is one subscription. It is guarded by the notifier's lock.
type watcher struct {
	proxy.Plain
	notifier          *notifier
	dialog            *sip.Dialog
	event, contact    string
	callID, callerTag string // of the one call that it follows, if it follows one
	leg               proxy.Leg
	expires           time.Time
	timer             container.Timer[*watcher]

	version int
	unsent  []dialogState
	full    bool   // unsent begins a whole list
	ending  string // why the subscription ends with what is unsent
	busy    bool   // a NOTIFY is under way
}

type dialogState struct {
	ID        string `xml:"id,attr"`
	CallID    string `xml:"call-id,attr"`
	RemoteTag string `xml:"remote-tag,attr,omitempty"`
	Direction string `xml:"direction,attr"`
	State     string `xml:"state"`
}

func (c *call) state(state string) dialogState {
	return dialogState{c.id.String(), c.callID, c.callerTag, "recipient", state}
}

func isDialogSubscription(req *sip.Message) bool {
	event, _ := sip.CutParams(req.Header.Get(sip.Event))
	return req.Method == sip.MethodSubscribe && event == "dialog"
}

// subscribe takes a new subscription: to one call if the event names one, else to all.
func (n *notifier) subscribe(req *proxy.Request) {
	if !req.From(n.role.policy.Load().LRFs) {
		req.Reject(sip.StatusForbidden, "only an LRF may subscribe")
		return
	}
	w := &watcher{notifier: n, event: req.Header.Get(sip.Event), contact: "<sip:ecscf@" + req.Source.Local.String() + ">", leg: req.Leg()}
	_, params := sip.CutParams(w.event)
	w.callID, w.callerTag = params.Value("call-id"), params.Value("from-tag")
	res := sip.NewDialogResponse(req.Message, sip.StatusOK, sip.NewID(), w.contact)
	w.dialog = sip.CalleeDialog(req.Message, res)

	n.mu.Lock()
	defer n.mu.Unlock()
	if _, known := n.departed.Lookup(departure{w.callID, w.callerTag}); !known && w.lostItsCall() {
		req.Reject(sip.StatusCallDoesNotExist, "there is no such call")
		return
	}
	n.byDialog.Set(w.key(), w)
	n.byCallID.Add(w.callID, w)
	w.renew(req, res)
}

// InOwnDialog implements proxy.Endpoint, for a SUBSCRIBE that refreshes or ends a subscription.
func (e *ECSCF) InOwnDialog(req *proxy.Request) bool {
	n := &e.notifier
	n.mu.Lock()
	defer n.mu.Unlock()
	w := n.byDialog.Get(watcherKey{req.CallID, req.ToTag})
	if w == nil || w.ending != "" || req.Method != sip.MethodSubscribe {
		return false
	}
	w.renew(req, sip.NewDialogResponse(req.Message, sip.StatusOK, req.ToTag, w.contact))
	return true
}

func (w *watcher) key() watcherKey { return watcherKey{w.dialog.CallID, sip.Tag(w.dialog.Local)} }

func (w *watcher) follows(c *call) bool { return w.callerTag == "" || w.callerTag == c.callerTag }

func (w *watcher) calls() []*call {
	return slices.DeleteFunc(w.notifier.role.calls.list(w.callID), func(c *call) bool { return !w.follows(c) })
}

func (w *watcher) lostItsCall() bool { return w.callID != "" && len(w.calls()) == 0 }

// renew accepts a SUBSCRIBE, and sends the whole state (RFC 6665 4.2.1).
func (w *watcher) renew(req *proxy.Request, res *sip.Message) {
	lifetime := maxSubscription
	if req.Header.Has(sip.Expires) {
		asked, _ := sip.ParseInterval(req.Header.Get(sip.Expires))
		lifetime = min(lifetime, asked)
	}
	res.Header.Add(sip.Expires, sip.Seconds(lifetime))
	req.Respond(res)

	w.unsent, w.full, w.expires = nil, true, time.Now().Add(lifetime)
	for _, c := range w.calls() {
		w.unsent = append(w.unsent, c.state(c.reported))
	}
	w.notifier.timers.Stop(&w.timer)
	switch last, known := w.notifier.departed.Lookup(departure{w.callID, w.callerTag}); {
	case known && len(w.unsent) == 0:
		w.unsent, w.ending = []dialogState{last}, "noresource"
	case lifetime == 0:
		w.ending = "timeout"
	default:
		w.notifier.timers.After(&w.timer, lifetime, w)
	}
	w.flush()
}

func (w *watcher) expire() {
	w.notifier.mu.Lock()
	defer w.notifier.mu.Unlock()
	if w.ending == "" && !time.Now().Before(w.expires) {
		w.ending = "timeout"
		w.flush()
	}
}

// report tells the subscribers of a call's new state.
func (n *notifier) report(c *call, state string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.tell(c, state)
}

// forget drops a call, and reports the last that is known of it. Both are under the lock, so that a SUBSCRIBE finds the
// call either listed or departed.
func (n *notifier) forget(c *call, state string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.role.calls.remove(c)
	n.tell(c, state)
}

func (n *notifier) tell(c *call, state string) {
	if c.reported = state; c.askedLRF && n.role.calls.find(c.id) == nil {
		last := c.state(state)
		n.departed.Set(departure{last.CallID, last.RemoteTag}, last)
	}
	for _, w := range slices.Concat(n.byCallID.Get(""), n.byCallID.Get(c.callID)) {
		if w.ending != "" || !w.follows(c) {
			continue
		}
		switch w.unsent = append(w.unsent, c.state(state)); {
		case w.lostItsCall():
			w.ending = "noresource"
		case len(w.unsent) > maxUnsent && !w.full:
			w.unsent, w.ending = nil, "deactivated"
		}
		w.flush()
	}
}

// flush sends a NOTIFY unless one is under way: they must arrive in order.
func (w *watcher) flush() {
	if w.busy || w.notifier.byDialog.Get(w.key()) != w {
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
	// On a goroutine, because the subscription's shard may be another than the one that this is called in.
	go w.notifier.role.proxy.Originate(req, proxy.Plan{Side: transport.Core, Targets: w.leg.Targets(), OnePeer: true, Handling: w})
}

// document lists each dialog once, in its latest state.
func (w *watcher) document(changes []dialogState) string {
	doc := struct {
		XMLName xml.Name      `xml:"urn:ietf:params:xml:ns:dialog-info dialog-info"`
		Version string        `xml:"version,attr"`
		State   string        `xml:"state,attr"`
		Entity  string        `xml:"entity,attr"`
		Dialogs []dialogState `xml:"dialog"`
	}{Version: strconv.Itoa(w.version), State: "partial", Entity: strings.Trim(w.contact, "<>")}
	if w.full {
		doc.State = "full"
	}
	for _, change := range changes {
		doc.Dialogs = append(slices.DeleteFunc(doc.Dialogs, func(d dialogState) bool { return d.ID == change.ID }), change)
	}
	body, _ := xml.Marshal(doc) // it holds only strings
	return xml.Header + string(body)
}

// Ended takes the outcome of a NOTIFY. A subscriber that does not take it is gone (RFC 6665 4.2.2).
func (w *watcher) Ended(_ *proxy.Request, outcome proxy.Outcome) {
	w.notifier.mu.Lock()
	defer w.notifier.mu.Unlock()
	if w.busy = false; !outcome.Response.Status.Success() {
		w.remove()
	} else if len(w.unsent) > 0 || w.full || w.ending != "" {
		w.flush()
	}
}

func (w *watcher) remove() {
	n := w.notifier
	n.timers.Stop(&w.timer)
	n.byDialog.Delete(w.key())
	n.byCallID.Remove(w.callID, w)
}

func (n *notifier) close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, w := range n.byDialog.All() {
		w.remove()
	}
}
