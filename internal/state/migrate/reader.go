package migrate

import (
	"encoding/binary"
	"net/netip"

	"mayday/internal/base/codec"
)

// reader reads format 1, whose fields have no tags and are known by their order. A record may end after any field, and
// the rest are then zero.
type reader struct {
	data    []byte
	damaged bool
}

func (r *reader) fail() { r.damaged, r.data = true, nil }

// number reads a varint, which is also the form of a flag and of a time.
func (r *reader) number() uint64 {
	if len(r.data) == 0 {
		return 0
	}
	n, size := binary.Uvarint(r.data)
	if size <= 0 {
		r.fail()
		return 0
	}
	r.data = r.data[size:]
	return n
}

// length reads how many elements follow, each of at least one byte.
func (r *reader) length() int {
	n := r.number()
	if n > uint64(len(r.data)) {
		r.fail()
		return 0
	}
	return int(n)
}

func (r *reader) bytes() []byte {
	n := r.length()
	value := r.data[:n]
	r.data = r.data[n:]
	return value
}

// nested has fields read a part that has a length of its own.
func (r *reader) nested(fields func()) {
	part := r.bytes()
	rest := r.data
	r.data = part
	fields()
	r.data = rest
}

// converter copies fields. Each method reads the next field of format 1, and writes it under a tag.
type converter struct {
	in  *reader
	out *codec.Coder
}

func (c converter) number(tag int) {
	n := c.in.number()
	codec.Uint(c.out, tag, &n)
}

func (c converter) bytes(tag int) {
	value := c.in.bytes()
	c.out.Bytes(tag, &value)
}

func (c converter) array(tag, size int) {
	value := c.in.bytes()
	if len(value) != 0 && len(value) != size {
		c.in.fail()
	}
	c.out.Array(tag, value)
}

func (c converter) addrPort(tag int) {
	var addr netip.AddrPort
	if value := c.in.bytes(); len(value) > 0 {
		if err := addr.UnmarshalBinary(value); err != nil {
			c.in.fail()
		}
	}
	c.out.AddrPort(tag, &addr)
}

func (c converter) strings(tag int) {
	list := make([]string, c.in.length())
	for i := range list {
		list[i] = string(c.in.bytes())
	}
	codec.Strings(c.out, tag, &list)
}

// list copies a list. Format 1 gave its elements no length of their own.
func (c converter) list(tag int, element func(converter)) {
	elements := make([]struct{}, c.in.length())
	codec.List(c.out, tag, &elements, func(*codec.Coder, *struct{}) { element(c) })
}

// nested copies a part that is a record of its own in both formats.
func (c converter) nested(tag int, fields func(converter)) {
	c.in.nested(func() { c.group(tag, fields) })
}

// group makes a nested record of the fields that come next.
func (c converter) group(tag int, fields func(converter)) {
	c.out.Nested(tag, func(*codec.Coder) { fields(c) })
}
