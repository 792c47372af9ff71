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

// Attachment is a role's own state for a dialog. Its methods are called inside the dialog's shard.
type Attachment interface {
	// Code writes or reads what must survive a restart.
	Code(c *codec.Coder)
	// Ended is called once. elsewhere says that another node has taken over or ended the call, and has seen to the rest.
	Ended(elsewhere bool)
}

// Restorer is a Role that attaches state to dialogs.
type Restorer interface {
	// Restore gives a dialog from the store its attachment, which it reads from c.
	Restore(d *Dialog, shard *transaction.Shard, c *codec.Coder)
}

// Attach gives the dialog the role's state.
func (d *Dialog) Attach(a Attachment) { d.attachment = a }

// maxStoreKey leaves out a call whose Call-ID is absurdly long. It is still routed by its tokens.
const maxStoreKey = 1024

func (k dialogKey) String() string {
	return k.callID + "\n" + k.callerTag + "\n" + k.calleeTag + "\n" + strconv.Itoa(int(k.callerSide))
}

// Save puts the dialog in the store as it now stands. The proxy does that itself after each change of its own.
func (d *Dialog) Save() {
	store := d.proxy.settings.Dialogs
	if store == nil || !d.listed {
		return
	}
	if key := d.key().String(); len(key) <= maxStoreKey {
		d.expires = time.Now().Add(d.lifetime)
		store.Put(key, codec.Encode(func(c *codec.Coder) {
			if d.code(c); d.attachment != nil {
				c.Nested(d.attachment.Code)
			}
		}), d.expires)
	}
}

func (d *Dialog) code(c *codec.Coder) {
	c.Nested(func(c *codec.Coder) {
		codec.String(c, &d.CallID)
		codec.Uint(c, &d.lifetime)
		c.Time(&d.expires)
		c.Nested(d.Marks.code)
		c.Nested(d.Caller.code)
		c.Nested(d.Callee.code)
	})
}

func (m *Marks) code(c *codec.Coder) {
	c.Bool(&m.Emergency)
	c.Bool(&m.Inside)
	codec.Uint(c, &m.RegistrationID)
	c.Array(m.Session[:])
}

func (p *Party) code(c *codec.Coder) {
	codec.String(c, &p.Address)
	codec.String(c, &p.Tag)
	codec.String(c, &p.Contact)
	codec.Uint(c, &p.CSeq)
	codec.List(c, &p.RouteSet, codec.String)
	c.Nested(p.Leg.Code)
}

// Code writes or reads the leg.
func (l *Leg) Code(c *codec.Coder) {
	CodeFlow(c, &l.Flow)
	codec.String(c, &l.Hop.Host)
	codec.Uint(c, &l.Hop.Port)
	codec.Uint(c, &l.Hop.Transport)
	c.Bool(&l.FlowFirst)
	c.Bool(&l.Dialed)
}

// CodeFlow writes or reads a flow.
func CodeFlow(c *codec.Coder, f *transport.Flow) {
	c.Nested(func(c *codec.Coder) {
		codec.Uint(c, &f.Side)
		codec.Uint(c, &f.Transport)
		c.AddrPort(&f.Local)
		c.AddrPort(&f.Remote)
		codec.String(c, &f.ServerName)
		codec.Uint(c, &f.SPI)
	})
}

// CodeDialog writes or reads a dialog in which a role is itself one end. It may be nil.
func CodeDialog(c *codec.Coder, dialog **sip.Dialog) {
	exists := *dialog != nil
	if c.Bool(&exists); !exists {
		return
	}
	if c.Reading() {
		*dialog = &sip.Dialog{}
	}
	d := *dialog
	for _, field := range [...]*string{&d.CallID, &d.Local, &d.Remote, &d.Target} {
		codec.String(c, field)
	}
	codec.List(c, &d.Routes, codec.String)
	codec.Uint(c, &d.CSeq)
}

// Serves reports whether a flow ends at one of this proxy's listeners. Nodes with other addresses may share its stores.
func (p *Proxy) Serves(f transport.Flow) bool {
	return f.Side <= transport.Access && p.network.IsLocal(f.Local, f.Local.Addr())
}

// RestoreDialog takes a dialog from the store, or with a nil value its end on another node.
// It must not be called from inside a shard.
func (p *Proxy) RestoreDialog(key string, value []byte) (err error) {
	parts := strings.Split(key+"\n\n\n", "\n")
	side, _ := strconv.Atoi(parts[3])
	at := dialogKey{parts[0], parts[1], parts[2], transport.Side(side)}
	shard := p.Transactions.Shard(at.callID)
	shard.Do(func() {
		if old := p.state(shard).dialogs.Get(at); old != nil {
			// What both versions need is held throughout.
			for _, party := range [...]*Party{&old.Caller, &old.Callee} {
				hold := party.hold
				party.hold = transport.Hold{}
				defer hold.Release()
			}
			old.forget(true)
		}
		if value == nil {
			return
		}
		d := &Dialog{proxy: p, shard: shard}
		err = codec.Decode(value, func(c *codec.Coder) {
			if d.code(c); d.key() != at || !p.Serves(d.Caller.Leg.Flow) || !p.Serves(d.Callee.Leg.Flow) {
				return
			}
			d.list()
			for _, party := range [...]*Party{&d.Caller, &d.Callee} {
				party.hold = p.network.Hold(party.Leg.Flow).For(d.Marks.Emergency)
			}
			shard.After(&d.timer, time.Until(d.expires), d)
			if role, ok := p.role.(Restorer); ok {
				c.Nested(func(c *codec.Coder) { role.Restore(d, shard, c) })
			}
		})
	})
	return err
}
