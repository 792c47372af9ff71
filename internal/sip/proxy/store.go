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
	// Code writes or reads what must survive a restart, with [CodeAttachment].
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
			c.Nested(1, d.code)
			if d.attachment != nil {
				d.attachment.Code(c)
			}
		}), d.expires)
	}
}

// CodeAttachment writes or reads one named element of a dialog's list of attachments. It reports whether there is one.
func CodeAttachment(c *codec.Coder, name string, fields func(*codec.Coder)) bool {
	type stored struct {
		name   string
		fields []byte
	}
	if !c.Reading() {
		c.Nested(2, func(c *codec.Coder) {
			codec.String(c, 1, &name)
			c.Nested(2, fields)
		})
		return true
	}
	var list []stored
	codec.List(c, 2, &list, func(c *codec.Coder, a *stored) {
		codec.String(c, 1, &a.name)
		c.Bytes(2, &a.fields)
	})
	for _, a := range list {
		if a.name == name {
			return codec.Read(a.fields, fields) == nil
		}
	}
	return false
}

func (d *Dialog) code(c *codec.Coder) {
	codec.String(c, 1, &d.CallID)
	codec.Uint(c, 2, &d.lifetime)
	c.Time(3, &d.expires)
	c.Nested(4, d.Marks.code)
	c.Nested(5, d.Caller.code)
	c.Nested(6, d.Callee.code)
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
			c.Nested(1, d.code)
			if d.key() != at || !p.Serves(d.Caller.Leg.Flow) || !p.Serves(d.Callee.Leg.Flow) {
				return
			}
			d.list()
			for _, party := range [...]*Party{&d.Caller, &d.Callee} {
				party.hold = p.network.Hold(party.Leg.Flow).For(d.Marks.Emergency)
			}
			shard.After(&d.timer, time.Until(d.expires), d)
			if role, ok := p.role.(Restorer); ok {
				role.Restore(d, shard, c)
			}
		})
	})
	return err
}
