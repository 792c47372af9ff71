package home

import (
	"crypto/sha256"
	"fmt"
	"html"
	"slices"
	"strconv"
	"strings"
	"time"

	"mayday/internal/ims"
	"mayday/internal/sip"
	"mayday/internal/sip/agent"
)

// statusBadEvent refuses an event package (RFC 6665 8.3.2).
const statusBadEvent sip.Status = 489

// watcher is a subscription to a user's registration events (RFC 3680). It hears nothing of emergency bindings.
type watcher struct {
	dialog  *sip.Dialog
	end     time.Time
	version int // of the next document
}

// subscribe begins, refreshes or ends a subscription (RFC 6665 4.2.1).
func (h *Simulator) subscribe(req *agent.Request, u *user) {
	if event, _ := sip.CutParams(req.Header.Get(sip.Event)); event != "reg" {
		req.Reply(statusBadEvent)
		return
	}
	res := sip.NewDialogResponse(req.Message, sip.StatusOK, sip.NewID(), h.notifierContact())
	i := slices.IndexFunc(u.watchers, func(w *watcher) bool {
		return w.dialog.CallID == req.CallID && sip.Tag(w.dialog.Local) == req.ToTag && time.Now().Before(w.end)
	})
	switch {
	case req.ToTag == "":
		i, u.watchers = len(u.watchers), append(u.watchers, &watcher{dialog: sip.CalleeDialog(req.Message, res)})
	case i < 0:
		req.Reply(sip.StatusCallDoesNotExist)
		return
	}
	w := u.watchers[i]
	w.end = time.Now().Add(grantedLifetime(req.Header.Get(sip.Expires)))
	res.Header.Add(sip.Expires, strconv.Itoa(secondsUntil(w.end)))
	req.Respond(res)
	h.notify(u, w, "", nil)
}

func (h *Simulator) notifierContact() string {
	return "<sip:simulated-notifier@" + h.agent.Addr().String() + ">"
}

// notifyAll tells of a change, in which the given bindings, if any, have ended by event.
func (h *Simulator) notifyAll(u *user, event string, ended []*binding) {
	u.watchers = slices.DeleteFunc(u.watchers, func(w *watcher) bool { return !time.Now().Before(w.end) })
	for _, w := range u.watchers {
		h.notify(u, w, event, ended)
	}
}

// notify sends the full state. The subscription ends with the last binding (TS 24.229 5.4.2.1.2).
func (h *Simulator) notify(u *user, w *watcher, event string, ended []*binding) {
	state := fmt.Sprintf("active;expires=%d", secondsUntil(w.end))
	if secondsUntil(w.end) == 0 {
		state = "terminated;reason=timeout"
	} else if !slices.ContainsFunc(u.bindings, isNormal) {
		state, w.end = "terminated;reason=noresource", time.Now()
	}
	req := w.dialog.NewRequest(sip.MethodNotify)
	req.Header.Add(sip.Contact, h.notifierContact())
	req.Header.Add(sip.Event, "reg")
	req.Header.Add(sip.SubscriptionState, state)
	req.SetBody(ims.RegInfoType, u.regInfo(w.version, event, ended))
	w.version++
	hop, _ := req.NextHop()
	if path, err := h.agent.PathTo(hop); err == nil {
		path.BySize = false // so that it comes from NotifierAddr
		h.agent.Send(req, path)
	}
}

// regInfo writes the document of RFC 3680 section 5. It shares no code with the P-CSCF's reader, nor so its mistakes.
func (u *user) regInfo(version int, event string, ended []*binding) string {
	active := slices.DeleteFunc(slices.Clone(u.bindings), func(b *binding) bool { return b.emergency })
	state := "active"
	if len(active) == 0 {
		state = "terminated"
	}
	var doc strings.Builder
	line := func(format string, values ...any) { fmt.Fprintf(&doc, format+"\r\n", values...) }
	line(`<?xml version="1.0" encoding="UTF-8"?>`)
	line(`<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="%d" state="full">`, version)
	for i, identity := range u.Identities {
		contact := func(b *binding, attributes string) {
			id := fmt.Sprintf("%d-%.4x", i, sha256.Sum256([]byte(b.contact)))
			line(`<contact id="%s" %s><uri>%s</uri></contact>`, id, attributes, html.EscapeString(b.contact))
		}
		line(`<registration aor="%s" id="%d" state="%s">`, html.EscapeString(identity), i, state)
		for _, b := range active {
			contact(b, fmt.Sprintf(`state="active" event="registered" expires="%d"`, secondsUntil(b.end)))
		}
		for _, b := range ended {
			contact(b, `state="terminated" event="`+event+`"`)
		}
		line(`</registration>`)
	}
	line(`</reginfo>`)
	return doc.String()
}
