package codec

import (
	"net/netip"
	"slices"
	"time"
)

// Uint codes a number. One that does not fit v makes the record damaged.
func Uint[T ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int | ~int64](c *Coder, tag int, v *T) {
	if !c.reading {
		c.writeVarint(tag, uint64(*v))
		return
	}
	n, found := c.readVarint(tag)
	if uint64(T(n)) != n {
		c.damaged = true
	} else if found {
		*v = T(n)
	}
}

// Bool codes a flag.
func (c *Coder) Bool(tag int, v *bool) {
	if !c.reading {
		if *v {
			c.writeVarint(tag, 1)
		}
	} else if n, found := c.readVarint(tag); found {
		*v = n != 0
	}
}

// Time codes a time in milliseconds since 1970. The first of those counts as the zero time.
func (c *Coder) Time(tag int, v *time.Time) {
	if !c.reading {
		if !v.IsZero() {
			c.writeVarint(tag, uint64(v.UnixMilli()))
		}
	} else if ms, _ := c.readVarint(tag); ms != 0 {
		*v = time.UnixMilli(int64(ms))
	}
}

// String codes a string.
func String[T ~string](c *Coder, tag int, v *T) {
	if !c.reading {
		if *v != "" {
			c.writeString(tag, string(*v))
		}
	} else if value, found := c.readBytes(tag); found {
		*v = T(value)
	}
}

// Bytes codes bytes.
func (c *Coder) Bytes(tag int, v *[]byte) {
	if !c.reading {
		if len(*v) > 0 {
			c.writeBytes(tag, *v)
		}
	} else if value, found := c.readBytes(tag); found {
		*v = append([]byte(nil), value...)
	}
}

// Array codes bytes whose number is fixed. Any other number makes the record damaged.
func (c *Coder) Array(tag int, v []byte) {
	if !c.reading {
		if slices.ContainsFunc(v, func(b byte) bool { return b != 0 }) {
			c.writeBytes(tag, v)
		}
		return
	}
	value, found := c.readBytes(tag)
	if len(value) == len(v) {
		copy(v, value)
	} else if found {
		c.damaged = true
	}
}

// AddrPort codes an address and port.
func (c *Coder) AddrPort(tag int, v *netip.AddrPort) {
	if !c.reading {
		if *v != (netip.AddrPort{}) {
			start := c.beginRecord(tag)
			c.data, _ = v.AppendBinary(c.data) // it never fails
			c.endRecord(start)
		}
	} else if value, found := c.readBytes(tag); found {
		if err := v.UnmarshalBinary(value); err != nil {
			c.damaged = true
		}
	}
}

// Nested codes a part as a record with tags of its own. A part whose fields are all zero is not written, and fields is
// not called to read a part that is absent. Its bytes are those of [Coder.Bytes] holding what [Append] wrote.
func (c *Coder) Nested(tag int, fields func(*Coder)) {
	if c.reading {
		if value, found := c.readBytes(tag); found {
			c.readRecord(value, fields)
		}
		return
	}
	before := len(c.data)
	start := c.beginRecord(tag)
	fields(c)
	if len(c.data) == start {
		c.data = c.data[:before]
	} else {
		c.endRecord(start)
	}
}

// Strings codes a list of strings. An empty one keeps its place.
func Strings[S ~[]T, T ~string](c *Coder, tag int, v *S) {
	if !c.reading {
		for _, s := range *v {
			c.writeString(tag, string(s))
		}
	} else if n := c.count(tag); n > 0 {
		*v = make(S, n)
		var value []byte
		rest := c.data
		for i := range n {
			value, rest, _ = c.nextBytes(rest, tag)
			(*v)[i] = T(value)
		}
	}
}

// List codes a slice, each element as a nested record. One whose fields are all zero keeps its place.
func List[S ~[]T, T any](c *Coder, tag int, v *S, element func(*Coder, *T)) {
	if !c.reading {
		for i := range *v {
			start := c.beginRecord(tag)
			element(c, &(*v)[i])
			c.endRecord(start)
		}
	} else if n := c.count(tag); n > 0 {
		*v = make(S, n)
		var value []byte
		rest := c.data
		for i := range n {
			value, rest, _ = c.nextBytes(rest, tag)
			c.readRecord(value, func(c *Coder) { element(c, &(*v)[i]) })
		}
	}
}
