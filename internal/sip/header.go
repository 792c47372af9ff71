package sip

import (
	"iter"
	"slices"
	"strings"
)

// spareFields is the room that a header starts with for what a proxy adds to it.
const spareFields = 3

// Field is one header field. Its value may be a comma-separated list.
type Field struct {
	name  Name
	value string
	raw   string // the field as it came, without its line end; empty if it was made or changed here
}

// Name returns the field's name: as it was written, or the long form of a compact one.
func (f *Field) Name() Name { return f.name }

// Value returns the field's value, unfolded and without surrounding white space.
func (f *Field) Value() string { return f.value }

// Is reports whether the field has the given name.
func (f *Field) Is(name Name) bool {
	return len(f.name) == len(name) && sameName(f.name, name) // short enough to be inlined
}

// sameName compares two tokens of one length.
func sameName(a, b Name) bool {
	return a[0]|0x20 == b[0]|0x20 && (a == b || strings.EqualFold(string(a), string(b)))
}

func (f *Field) append(buf []byte) []byte {
	if f.raw != "" {
		buf = append(buf, f.raw...)
	} else {
		buf = append(append(append(buf, f.name...), ": "...), f.value...)
	}
	return append(buf, "\r\n"...)
}

func (f *Field) len() int {
	if f.raw != "" {
		return len(f.raw) + len("\r\n")
	}
	return len(f.name) + len(f.value) + len(": \r\n")
}

// Header is a message's header fields, in order. Get, All, Add, Set and Remove work on whole fields.
// The other methods work on the values of list fields, whether these share a line or not (RFC 3261 7.3.1).
type Header []Field

// Clone returns a copy that can be edited without changing h.
func (h Header) Clone() Header { return append(make(Header, 0, len(h)+spareFields), h...) }

func (h Header) index(name Name) int {
	for i := range h {
		if h[i].Is(name) {
			return i
		}
	}
	return -1
}

// Has reports whether there is a field with the given name.
func (h Header) Has(name Name) bool { return h.index(name) >= 0 }

// Get returns the whole value of the first field with the given name, or "".
func (h Header) Get(name Name) string {
	if i := h.index(name); i >= 0 {
		return h[i].value
	}
	return ""
}

// All yields the whole value of each field with the given name.
func (h Header) All(name Name) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := range h {
			if h[i].Is(name) && !yield(h[i].value) {
				return
			}
		}
	}
}

// Values yields each value of a list, top first.
func (h Header) Values(name Name) iter.Seq[string] {
	return func(yield func(string) bool) {
		for list := range h.All(name) {
			for list != "" {
				var value string
				value, list = cutValue(list)
				if value != "" && !yield(value) {
					return
				}
			}
		}
	}
}

// List returns all values of a list, top first.
func (h Header) List(name Name) (values []string) {
	for value := range h.Values(name) {
		values = append(values, value)
	}
	return values
}

// First returns the top value of a list, or "".
func (h Header) First(name Name) string {
	for value := range h.Values(name) {
		return value
	}
	return ""
}

// Contains reports whether a list of tokens, such as Require, holds the given one.
func (h Header) Contains(name Name, token string) bool {
	for value := range h.Values(name) {
		if strings.EqualFold(value, token) {
			return true
		}
	}
	return false
}

// Add appends a field, keeping a closing Content-Length last. The value must hold no line end.
func (h *Header) Add(name Name, value string) {
	at := len(*h)
	if at > 0 && (*h)[at-1].Is(ContentLength) {
		at--
	}
	*h = slices.Insert(*h, at, Field{name: name, value: value})
}

// Set makes value the only one with the given name, in the place of the first that was there.
func (h *Header) Set(name Name, value string) {
	i := h.index(name)
	if i < 0 {
		h.Add(name, value)
		return
	}
	(*h)[i] = Field{name: name, value: value}
	rest := (*h)[i+1:]
	rest.Remove(name)
	*h = (*h)[:i+1+len(rest)]
}

// Remove deletes every field with one of the given names.
func (h *Header) Remove(names ...Name) {
	var lengths uint64 // a bit for each, so that most fields are compared with no name
	for _, name := range names {
		lengths |= 1 << (len(name) % 64)
	}
	for i := len(*h) - 1; i >= 0; i-- {
		if f := &(*h)[i]; lengths&(1<<(len(f.name)%64)) != 0 && slices.ContainsFunc(names, f.Is) {
			*h = slices.Delete(*h, i, i+1)
		}
	}
}

// Push puts value on top of a list, as a field of its own. A new list starts below the leading Via fields,
// since RFC 3261 7.3.1 recommends that what proxies need comes early.
func (h *Header) Push(name Name, value string) {
	at := h.index(name)
	if at < 0 {
		for at = 0; at < len(*h) && (*h)[at].Is(Via); {
			at++
		}
	}
	*h = slices.Insert(*h, at, Field{name: name, value: value})
}

// Pop removes the top value of a list and returns it.
func (h *Header) Pop(name Name) string {
	for i := h.index(name); i >= 0; i = h.index(name) {
		value, rest := cutValue((*h)[i].value)
		if rest == "" {
			*h = slices.Delete(*h, i, i+1)
		} else {
			(*h)[i] = Field{name: name, value: rest}
		}
		if value != "" {
			return value
		}
	}
	return ""
}

// Edit replaces each value of a list, top first, by what edit returns for it, and removes it if that is "".
// A field in which nothing changes keeps its bytes.
func (h *Header) Edit(name Name, edit func(value string) string) {
	for i := 0; i < len(*h); i++ {
		if !(*h)[i].Is(name) {
			continue
		}
		switch list, changed := editList((*h)[i].value, edit); {
		case !changed:
		case list == "":
			*h = slices.Delete(*h, i, i+1)
			i--
		default:
			(*h)[i] = Field{name: name, value: list}
		}
	}
}

func editList(list string, edit func(string) string) (edited string, changed bool) {
	values := make([]string, 0, 8)
	for list != "" {
		var value string
		value, list = cutValue(list)
		if value == "" {
			continue
		}
		result := edit(value)
		changed = changed || result != value
		if result != "" {
			values = append(values, result)
		}
	}
	if !changed {
		return "", false
	}
	return strings.Join(values, ", "), true
}

// EditFields replaces the whole value of each field with the given name, for fields whose commas make no list.
func (h Header) EditFields(name Name, edit func(value string) string) {
	for i := range h {
		if !h[i].Is(name) {
			continue
		}
		if value := edit(h[i].value); value != h[i].value {
			h[i] = Field{name: name, value: value}
		}
	}
}

// SetFirst replaces the top value of a list, if there is one.
func (h *Header) SetFirst(name Name, value string) {
	first := true
	h.Edit(name, func(old string) string {
		if first {
			first = false
			return value
		}
		return old
	})
}

// RemoveValues deletes the values of a list for which match is true.
func (h *Header) RemoveValues(name Name, match func(value string) bool) {
	h.Edit(name, func(value string) string {
		if match(value) {
			return ""
		}
		return value
	})
}

// RemoveToken deletes a token from a list such as Require.
func (h *Header) RemoveToken(name Name, token string) {
	h.RemoveValues(name, func(value string) bool { return strings.EqualFold(value, token) })
}
