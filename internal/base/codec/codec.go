// Package codec is the binary form of stored state. One function lists a record's fields, and serves both to write and
// to read it, so the two cannot drift apart.
//
// Fields have no names. A later release may only append to a record: what an older one has not written reads as zero.
package codec

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"
)

var errDamaged = errors.New("the record is damaged")

// Coder writes or reads one record.
type Coder struct {
	data    []byte
	reading bool
	damaged bool
}

// Encode returns what fields writes.
func Encode(fields func(*Coder)) []byte { return Append(make([]byte, 0, 512), fields) }

// Append is Encode at the end of buf.
func Append(buf []byte, fields func(*Coder)) []byte {
	c := Coder{data: buf}
	fields(&c)
	return c.data
}

// Decode has fields read data.
func Decode(data []byte, fields func(*Coder)) error {
	c := Coder{data: data, reading: true}
	if fields(&c); c.damaged {
		return errDamaged
	}
	return nil
}

// Reading reports which of the two is being done.
func (c *Coder) Reading() bool { return c.reading }

// Uint codes a number, as a varint.
func Uint[T ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int | ~int64](c *Coder, v *T) {
	if !c.reading {
		c.data = binary.AppendUvarint(c.data, uint64(*v))
		return
	}
	n, size := binary.Uvarint(c.data)
	if size <= 0 {
		c.damaged, c.data = c.damaged || len(c.data) > 0, nil
	}
	*v, c.data = T(n), c.data[max(size, 0):]
}

// length codes how many elements follow, each of at least one byte.
func (c *Coder) length(n int) int {
	if Uint(c, &n); c.reading && (n < 0 || n > len(c.data)) {
		c.damaged, c.data = true, nil
		return 0
	}
	return n
}

// String codes a string, after its length.
func String[T ~string](c *Coder, v *T) {
	if n := c.length(len(*v)); c.reading {
		*v, c.data = T(c.data[:n]), c.data[n:]
	} else {
		c.data = append(c.data, *v...)
	}
}

// Bytes codes bytes like a string. When reading, v gets memory of its own.
func (c *Coder) Bytes(v *[]byte) {
	if n := c.length(len(*v)); c.reading {
		*v, c.data = append([]byte(nil), c.data[:n]...), c.data[n:]
	} else {
		c.data = append(c.data, *v...)
	}
}

// Array codes bytes whose number is fixed.
func (c *Coder) Array(v []byte) {
	coded := v
	if c.Bytes(&coded); c.reading {
		c.damaged = c.damaged || len(coded) != 0 && len(coded) != len(v)
		copy(v, coded)
	}
}

// List codes a slice, after its length.
func List[S ~[]T, T any](c *Coder, v *S, element func(*Coder, *T)) {
	if n := c.length(len(*v)); c.reading && n > 0 {
		*v = make(S, n)
	}
	for i := range *v {
		element(c, &(*v)[i])
	}
}

// Nested codes a part as a record of its own, so that it too can be appended to.
func (c *Coder) Nested(fields func(*Coder)) {
	if c.reading {
		n := c.length(0)
		c.damaged = Decode(c.data[:n], fields) != nil || c.damaged
		c.data = c.data[n:]
		return
	}
	start := len(c.data)
	fields(c)
	var room [binary.MaxVarintLen64]byte
	size := binary.AppendUvarint(room[:0], uint64(len(c.data)-start))
	c.data = append(c.data, size...)
	copy(c.data[start+len(size):], c.data[start:])
	copy(c.data[start:], size)
}

// Bool codes a flag.
func (c *Coder) Bool(v *bool) {
	var n uint8
	if *v {
		n = 1
	}
	if Uint(c, &n); c.reading {
		*v = n != 0
	}
}

// Time codes a time since 1970 to the millisecond, or the zero time.
func (c *Coder) Time(v *time.Time) {
	var ms int64
	if !v.IsZero() {
		ms = v.UnixMilli()
	}
	if Uint(c, &ms); c.reading && ms != 0 {
		*v = time.UnixMilli(ms)
	}
}

// AddrPort codes an address and port.
func (c *Coder) AddrPort(v *netip.AddrPort) {
	var room [32]byte
	coded, _ := v.AppendBinary(room[:0]) // it never fails
	if c.Bytes(&coded); c.reading && len(coded) > 0 && v.UnmarshalBinary(coded) != nil {
		c.damaged = true
	}
}
