package proxy

import (
	"slices"

	"mayday/internal/base/codec"
)

// Attachment names one feature's state in a Session, and says which part of it outlives the process.
// Store and Token each both write and read their fields. Either may be nil, and no field belongs in both.
type Attachment[T any] struct {
	// Name is unique within a role. It is stored and, with Token, sent: keep it short, and never change it.
	Name string
	// Store is the part that is saved with the dialog, and comes back on any node that shares the store.
	Store func(*T, *codec.Coder)
	// Token is the few bytes that travel in Record-Route, and so come back with each request of the dialog, store or
	// no store. The peer can read them, but not change them. Each peer keeps the token that set its dialog up, so a
	// later change lasts only in memory and in the store.
	Token func(*T, *codec.Coder)
}

// Set gives the session a T, in place of any that it has.
func (a *Attachment[T]) Set(s *Session, value *T) {
	a.Delete(s)
	s.attachments = append(s.attachments, &decoded[T]{a, value})
}

// Get returns the session's T, or nil.
func (a *Attachment[T]) Get(s *Session) *T {
	i := s.indexOf(a.Name)
	if i < 0 {
		return nil
	}
	if attached, ok := s.attachments[i].(*decoded[T]); ok {
		return attached.value
	}
	raw := s.attachments[i].(*encoded)
	value := new(T)
	if !readPart(raw.token, a.Token, value) || !readPart(raw.stored, a.Store, value) {
		s.proxy.settings.Log.Warn("a part of a call's state is damaged, and is left out", "part", a.Name)
		a.Delete(s)
		return nil
	}
	a.Set(s, value)
	return value
}

// OfToken returns a T with only what a request's own token holds, or nil. That differs from the session's for a dialog
// that has lost the race for the call, whose requests have no Dialog.
func (a *Attachment[T]) OfToken(req *Request) *T {
	if req.Token == nil {
		return nil
	}
	s := &Session{proxy: req.proxy}
	s.takeTokenAttachments(req.Token)
	return a.Get(s)
}

// Delete takes the session's T away.
func (a *Attachment[T]) Delete(s *Session) {
	if i := s.indexOf(a.Name); i >= 0 {
		s.attachments = slices.Delete(s.attachments, i, i+1)
	}
}

func readPart[T any](data []byte, part func(*T, *codec.Coder), value *T) (ok bool) {
	return part == nil || codec.Read(data, func(c *codec.Coder) { part(value, c) }) == nil
}

func (s *Session) indexOf(name string) int {
	return slices.IndexFunc(s.attachments, func(a attachment) bool { return a.name() == name })
}

// The tags of an attachment, in a stored dialog and in a token.
const (
	tagName = iota + 1
	tagStored
	tagToken
)

// attachment is a session's state for one feature.
type attachment interface {
	name() string
	parts() (stored, token bool)
	// write writes the token's part, and the store's too if stored is set.
	write(c *codec.Coder, stored bool)
}

// decoded is an attachment as its feature uses it.
type decoded[T any] struct {
	kind  *Attachment[T]
	value *T
}

func (d *decoded[T]) name() string { return d.kind.Name }

func (d *decoded[T]) parts() (stored, token bool) { return d.kind.Store != nil, d.kind.Token != nil }

func (d *decoded[T]) write(c *codec.Coder, stored bool) {
	codec.String(c, tagName, &d.kind.Name)
	if stored && d.kind.Store != nil {
		c.Nested(tagStored, func(c *codec.Coder) { d.kind.Store(d.value, c) })
	}
	if d.kind.Token != nil {
		c.Nested(tagToken, func(c *codec.Coder) { d.kind.Token(d.value, c) })
	}
}

// encoded is an attachment as it was read, until its feature asks for it. One from a later release stays so, and is
// written back as it came.
type encoded struct {
	label         string
	stored, token []byte
}

func (e *encoded) name() string { return e.label }

func (e *encoded) parts() (stored, token bool) { return true, len(e.token) > 0 }

func (e *encoded) write(c *codec.Coder, stored bool) {
	codec.String(c, tagName, &e.label)
	if stored {
		c.Bytes(tagStored, &e.stored)
	}
	c.Bytes(tagToken, &e.token)
}

// writeAttachments writes those that the store keeps, or else those that the token does.
func (s *Session) writeAttachments(c *codec.Coder, tag int, forStore bool) {
	for _, a := range s.attachments {
		if stored, token := a.parts(); token || stored && forStore {
			c.Nested(tag, func(c *codec.Coder) { a.write(c, forStore) })
		}
	}
}

// readAttachments gives a new session its attachments.
func (s *Session) readAttachments(c *codec.Coder, tag int) {
	var list []encoded
	codec.List(c, tag, &list, func(c *codec.Coder, e *encoded) { e.write(c, true) })
	for i := range list {
		s.attachments = append(s.attachments, &list[i])
	}
}

// tokenAttachments returns the attachments' bytes for a token. A call goes on without them if they cannot be had.
func (s *Session) tokenAttachments() (data string) {
	if !slices.ContainsFunc(s.attachments, func(a attachment) bool { _, token := a.parts(); return token }) {
		return ""
	}
	s.guard(func() { data = string(codec.Append(nil, func(c *codec.Coder) { s.writeAttachments(c, 1, false) })) })
	if len(data) > maxTokenAttachments {
		s.proxy.settings.Log.Error("a call's state does not fit its token, and is left out; please report it", "bytes", len(data))
		return ""
	}
	return data
}

func (s *Session) takeTokenAttachments(t *Token) {
	if t.attachments != "" {
		_ = codec.Read([]byte(t.attachments), func(c *codec.Coder) { s.readAttachments(c, 1) }) // we have signed them
	}
}

// SetValue gives a request a value for the hooks that follow, until it has had its final response. It takes the place
// of any earlier value of its type.
func SetValue[T any](req *Request, value *T) { req.values = append(req.values, value) }

// Value returns the request's value of type T, or nil.
func Value[T any](req *Request) *T {
	for _, value := range slices.Backward(req.values) {
		if found, ok := value.(*T); ok {
			return found
		}
	}
	return nil
}
