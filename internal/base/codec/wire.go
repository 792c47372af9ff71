package codec

import (
	"encoding/binary"

	"google.golang.org/protobuf/encoding/protowire"
)

func (c *Coder) writeTag(tag int, kind protowire.Type) {
	c.data = protowire.AppendTag(c.data, protowire.Number(tag), kind)
}

func (c *Coder) writeVarint(tag int, n uint64) {
	if n != 0 {
		c.writeTag(tag, protowire.VarintType)
		c.data = protowire.AppendVarint(c.data, n)
	}
}

func (c *Coder) writeBytes(tag int, b []byte) {
	c.writeTag(tag, protowire.BytesType)
	c.data = protowire.AppendBytes(c.data, b)
}

func (c *Coder) writeString(tag int, s string) {
	c.writeTag(tag, protowire.BytesType)
	c.data = protowire.AppendString(c.data, s)
}

// beginRecord writes a tag and one byte of room for a length. It returns where the record's fields will start.
func (c *Coder) beginRecord(tag int) (start int) {
	c.writeTag(tag, protowire.BytesType)
	c.data = append(c.data, 0)
	return len(c.data)
}

// endRecord fills in the length, and moves the fields up if it needs more than one byte.
func (c *Coder) endRecord(start int) {
	var room [binary.MaxVarintLen64]byte
	length := protowire.AppendVarint(room[:0], uint64(len(c.data)-start))
	if len(length) > 1 {
		c.data = append(c.data, length[1:]...)
		copy(c.data[start+len(length)-1:], c.data[start:])
	}
	copy(c.data[start-1:], length)
}

// readRecord has fields read data, unless it is malformed. What reads a field can thus rely on the framing.
func (c *Coder) readRecord(data []byte, fields func(*Coder)) {
	for rest := data; len(rest) > 0; {
		_, _, size := protowire.ConsumeField(rest)
		if size < 0 {
			c.damaged = true
			return
		}
		rest = rest[size:]
	}
	outer := c.data
	c.data = data
	fields(c)
	c.data = outer
}

// find returns data from the value of the first field with a tag onwards, or nil if there is no such field.
func (c *Coder) find(data []byte, tag int, want protowire.Type) []byte {
	for len(data) > 0 {
		number, kind, size := protowire.ConsumeTag(data)
		data = data[size:]
		if int(number) == tag {
			if kind != want {
				c.damaged = true
				return nil
			}
			return data
		}
		data = data[protowire.ConsumeFieldValue(number, kind, data):]
	}
	return nil
}

func (c *Coder) readVarint(tag int) (n uint64, found bool) {
	data := c.find(c.data, tag, protowire.VarintType)
	if data == nil {
		return 0, false
	}
	n, _ = protowire.ConsumeVarint(data)
	return n, true
}

// nextBytes returns the first value with a tag in data, and the fields that follow it.
func (c *Coder) nextBytes(data []byte, tag int) (value, rest []byte, found bool) {
	data = c.find(data, tag, protowire.BytesType)
	if data == nil {
		return nil, nil, false
	}
	value, size := protowire.ConsumeBytes(data)
	return value, data[size:], true
}

func (c *Coder) readBytes(tag int) (value []byte, found bool) {
	value, _, found = c.nextBytes(c.data, tag)
	return value, found
}

// count returns how many values have a tag.
func (c *Coder) count(tag int) (n int) {
	_, rest, found := c.nextBytes(c.data, tag)
	for found {
		n++
		_, rest, found = c.nextBytes(rest, tag)
	}
	return n
}
