// Package codec is the binary form of stored state. One function lists a record's fields, and serves both to write and
// to read it, so the two cannot drift apart.
//
// Each field has a tag, from 1 up, and is laid out as in Protocol Buffers. A zero value is not written, an absent field
// leaves its value untouched, and an unknown tag is passed over. So a release may add or drop a field without a new
// format, but must never give a tag another meaning.
package codec

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
)

// Format is the version that [Encode] writes and [Decode] reads.
const Format = 2

// magic begins a stored value, and the version follows it in one byte. A value of format 1 has no header and begins
// with the length of its first field. Read that way, magic is 4 GiB, so neither format can be taken for the other.
const magic = "\xff\xff\xff\xff\x0f"

// ErrDamaged is returned for bytes that are not a record, or not the one that was asked for.
var ErrDamaged = errors.New("the record is damaged")

// Coder writes or reads one record. It is valid only until the function that was given it returns.
type Coder struct {
	data    []byte // what has been written, or all the fields of the record that is being read
	reading bool
	damaged bool
}

// coders spares an allocation for each record, since a Coder escapes through the function that it is passed to.
var coders = sync.Pool{New: func() any { return new(Coder) }}

// Reading reports whether the record is being read rather than written.
func (c *Coder) Reading() bool { return c.reading }

// Append writes bare fields, with no header, at the end of buf. It allocates only if buf is too small.
func Append(buf []byte, fields func(*Coder)) []byte {
	c := coders.Get().(*Coder)
	c.data = buf
	fields(c)
	buf = c.data
	c.release()
	return buf
}

// Read has fields read what [Append] wrote. Nothing that is read shares memory with data.
func Read(data []byte, fields func(*Coder)) error {
	c := coders.Get().(*Coder)
	c.reading = true
	c.readRecord(data, fields)
	damaged := c.damaged
	c.release()
	if damaged {
		return ErrDamaged
	}
	return nil
}

func (c *Coder) release() {
	*c = Coder{}
	coders.Put(c)
}

// Encode returns a value for the store: a header, and then the fields.
func Encode(fields func(*Coder)) []byte {
	buf := append(make([]byte, 0, 512), magic...)
	return Append(append(buf, Format), fields)
}

// Decode has fields read what [Encode] wrote.
func Decode(data []byte, fields func(*Coder)) error {
	if format := FormatOf(data); format != Format {
		return fmt.Errorf("the record has format %d, and this release reads format %d", format, Format)
	}
	return Read(data[len(magic)+1:], fields)
}

// FormatOf returns the version in a stored value's header, or 1 if it has no header.
func FormatOf(data []byte) int {
	if len(data) <= len(magic) || !bytes.HasPrefix(data, []byte(magic)) {
		return 1
	}
	return int(data[len(magic)])
}
