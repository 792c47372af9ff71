package store

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"strings"
	"time"
)

// formatVersion covers the encodings here and the layout of both the file and the keyspace.
const formatVersion = 1

// headerSize is that of a stored value's checksum and two times.
const headerSize = 4 + 8 + 8

var errDamagedValue = errors.New("a value is damaged")

// id names a record.
type id struct {
	kind Kind
	key  string
}

func (i id) String() string { return string(i.kind) + ":" + i.key }

// expiry is a time in Unix nanoseconds.
type expiry int64

const never expiry = 0

func expiryOf(t time.Time) expiry {
	if t.IsZero() {
		return never
	}
	return expiry(max(1, t.Sub(time.Unix(0, 0)))) // Sub saturates where UnixNano would wrap
}

func (e expiry) passed(now time.Time) bool { return e != never && int64(e) <= now.UnixNano() }

// version is a record as one write left it.
type version struct {
	id
	value   []byte // nil: deleted
	expires expiry
	written int64 // Unix nanoseconds; tells one version of a record from another
}

func (v version) deleted() bool { return v.value == nil }

func (v version) record() Record {
	r := Record{Kind: v.kind, Key: v.key, Value: v.value}
	if v.expires != never {
		r.Expires = time.Unix(0, int64(v.expires))
	}
	return r
}

// appendTo encodes a version: the CRC-32 of the rest, written, expires (all big-endian), the id and the value.
func (v version) appendTo(b []byte) []byte {
	start := len(b)
	b = append(b, 0, 0, 0, 0)
	b = binary.BigEndian.AppendUint64(b, uint64(v.written))
	b = binary.BigEndian.AppendUint64(b, uint64(v.expires))
	b = append(appendID(b, v.id), v.value...)
	binary.BigEndian.PutUint32(b[start:], crc32.ChecksumIEEE(b[start+4:]))
	return b
}

// parseVersion reverses appendTo. The value is a copy.
func parseVersion(b []byte) (version, error) {
	if len(b) < headerSize || binary.BigEndian.Uint32(b) != crc32.ChecksumIEEE(b[4:]) {
		return version{}, errDamagedValue
	}
	id, value, ok := cutID(b[headerSize:])
	if !ok {
		return version{}, errDamagedValue
	}
	return version{
		id:      id,
		value:   append([]byte{}, value...),
		written: int64(binary.BigEndian.Uint64(b[4:])),
		expires: expiry(binary.BigEndian.Uint64(b[12:])),
	}, nil
}

// appendID encodes "kind:key" after its length as a varint.
func appendID(b []byte, i id) []byte {
	b = binary.AppendUvarint(b, uint64(len(i.kind)+1+len(i.key)))
	return append(append(append(b, i.kind...), ':'), i.key...)
}

func cutID(b []byte) (i id, rest []byte, ok bool) {
	length, n := binary.Uvarint(b)
	if n <= 0 || length > uint64(len(b)-n) {
		return id{}, nil, false
	}
	end := n + int(length)
	i, ok = parseID(string(b[n:end]))
	return i, b[end:], ok
}

func parseID(name string) (id, bool) {
	kind, key, ok := strings.Cut(name, ":")
	return id{Kind(kind), key}, ok
}

// notification tells the other nodes which records one node has changed. They fetch the values, so that notifications which cross
// or overtake each other still leave every node with what the store holds.
type notification struct {
	sender  uint64
	changed []id
}

func (n notification) encode() []byte {
	b := binary.BigEndian.AppendUint64(nil, n.sender)
	for _, i := range n.changed {
		b = appendID(b, i)
	}
	return b
}

func parseNotification(b []byte) (notification, bool) {
	if len(b) < 8 {
		return notification{}, false
	}
	n := notification{sender: binary.BigEndian.Uint64(b)}
	for b = b[8:]; len(b) > 0; {
		i, rest, ok := cutID(b)
		if !ok {
			return notification{}, false
		}
		n.changed, b = append(n.changed, i), rest
	}
	return n, true
}
