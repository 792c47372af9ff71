package proxy

import (
	"strconv"
	"strings"
	"time"

	"mayday/internal/base/codec"
	"mayday/internal/sip"
	"mayday/internal/sip/transaction"
	"mayday/internal/sip/transport"
)

// Store is where one kind of state is kept across restarts. Its methods must not wait.
type Store interface {
	Put(key string, value []byte, expires time.Time)
	Delete(key string)
}

// maxStoreKey leaves out a call whose Call-ID is absurdly long. It is still routed by its tokens.
const maxStoreKey = 1024

// dialogKey names a dialog in the store. It has the caller's side in it, because a call between two phones of one proxy
// passes it twice.
type dialogKey struct {
	callID, callerTag, calleeTag string
	callerSide                   transport.Side
}

func (d *Dialog) key(callID string) dialogKey {
	return dialogKey{callID, d.Caller.Tag, d.Callee.Tag, d.Caller.Leg.Flow.Side}
}

func (k dialogKey) String() string {
	return k.callID + "\n" + k.callerTag + "\n" + k.calleeTag + "\n" + strconv.Itoa(int(k.callerSide))
}

func parseDialogKey(key string) dialogKey {
	parts := strings.Split(key+"\n\n\n", "\n")
	side, _ := strconv.Atoi(parts[3])
	return dialogKey{parts[0], parts[1], parts[2], transport.Side(side)}
}

// Save puts an answered call in the store as it now stands. The proxy does that at the answer and at each refresh,
// so a feature need call it only for a change in between.
func (s *Session) Save() {
	store, d := s.proxy.settings.Dialogs, s.Dialog
	if store == nil || d == nil || s.ended {
		return
	}
	if key := d.key(s.CallID).String(); len(key) <= maxStoreKey {
		d.expires = time.Now().Add(d.lifetime)
		s.guard(func() { store.Put(key, codec.Encode(func(c *codec.Coder) { s.code(c, d) }), d.expires) })
	}
}

func (s *Session) code(c *codec.Coder, d *Dialog) {
	c.Nested(1, func(c *codec.Coder) {
		codec.String(c, 1, &s.CallID)
		codec.Uint(c, 2, &d.lifetime)
		c.Time(3, &d.expires)
		c.Nested(4, d.Marks.code)
		c.Nested(5, d.Caller.code)
		c.Nested(6, d.Callee.code)
	})
	if c.Reading() {
		s.readAttachments(c, 2)
	} else {
		s.writeAttachments(c, 2, true)
	}
}

func (m *Marks) code(c *codec.Coder) {
	c.Bool(1, &m.Emergency)
	c.Bool(2, &m.Inside)
	codec.Uint(c, 3, &m.RegistrationID)
	c.Array(4, m.Session[:])
}

func (p *Party) code(c *codec.Coder) {
	codec.String(c, 1, &p.Address)
	codec.String(c, 2, &p.Tag)
	codec.String(c, 3, &p.Contact)
	codec.Uint(c, 4, &p.CSeq)
	codec.Strings(c, 5, &p.RouteSet)
	c.Nested(6, p.Leg.Code)
}

// Code writes or reads the leg.
func (l *Leg) Code(c *codec.Coder) {
	CodeFlow(c, 1, &l.Flow)
	codec.String(c, 2, &l.Hop.Host)
	codec.Uint(c, 3, &l.Hop.Port)
	codec.Uint(c, 4, &l.Hop.Transport)
	c.Bool(5, &l.FlowFirst)
	c.Bool(6, &l.Dialed)
}

// CodeFlow writes or reads a flow.
func CodeFlow(c *codec.Coder, tag int, f *transport.Flow) {
	c.Nested(tag, func(c *codec.Coder) {
		codec.Uint(c, 1, &f.Side)
		codec.Uint(c, 2, &f.Transport)
		c.AddrPort(3, &f.Local)
		c.AddrPort(4, &f.Remote)
		codec.String(c, 5, &f.ServerName)
		codec.Uint(c, 6, &f.SPI)
	})
}

// CodeDialog writes or reads a dialog in which a role is itself one end. It may be nil.
func CodeDialog(c *codec.Coder, tag int, dialog **sip.Dialog) {
	c.Nested(tag, func(c *codec.Coder) {
		if c.Reading() {
			*dialog = &sip.Dialog{}
		}
		if d := *dialog; d != nil {
			codec.String(c, 1, &d.CallID)
			codec.String(c, 2, &d.Local)
			codec.String(c, 3, &d.Remote)
			codec.String(c, 4, &d.Target)
			codec.Strings(c, 5, &d.Routes)
			codec.Uint(c, 6, &d.CSeq)
		}
	})
}

// Serves reports whether a flow ends at one of this proxy's listeners. Nodes with other addresses may share its stores.
func (p *Proxy) Serves(f transport.Flow) bool {
	return f.Side <= transport.Access && p.network.IsLocal(f.Local, f.Local.Addr())
}

// RestoreDialog takes a dialog from the store, or with a nil value its end on another node.
// It must not be called from inside a shard.
func (p *Proxy) RestoreDialog(key string, value []byte) (err error) {
	at := parseDialogKey(key)
	shard := p.Transactions.Shard(at.callID)
	shard.Do(func() {
		if old := p.findDialog(shard, at); old != nil {
			// What both versions need is held throughout.
			for _, party := range [...]*Party{&old.Dialog.Caller, &old.Dialog.Callee} {
				hold := party.hold
				party.hold = transport.Hold{}
				defer hold.Release()
			}
			old.end(TakenOver)
		}
		if value != nil {
			err = p.restoreSession(shard, at, value)
		}
	})
	return err
}

func (p *Proxy) restoreSession(shard *transaction.Shard, at dialogKey, value []byte) error {
	s, d := p.newSession(shard, SessionID{}, ""), &Dialog{}
	if err := codec.Decode(value, func(c *codec.Coder) { s.code(c, d) }); err != nil {
		return err
	}
	if d.key(s.CallID) != at || !p.Serves(d.Caller.Leg.Flow) || !p.Serves(d.Callee.Leg.Flow) {
		return nil
	}
	s.ID = d.Marks.Session
	if known := p.findSession(shard, s.ID, s.CallID); known != nil { // by its token, from a request that came first
		known.end(TakenOver)
	}
	s.list()
	if !s.listed {
		return nil
	}
	s.open(d)
	shard.After(&d.timer, time.Until(d.expires), d)
	for _, i := range s.chains[restoredHook] {
		s.guard(func() { i.Restored(s) })
	}
	return nil
}
