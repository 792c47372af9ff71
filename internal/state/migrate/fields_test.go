package migrate

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"mayday/internal/base/codec"
	"mayday/internal/state/store"
)

// field is one field that a value of format 2 must have. It is a number, bytes or a nested record.
type field struct {
	tag    protowire.Number
	number uint64
	bytes  []byte
	parts  []field
}

func num(tag protowire.Number, n uint64) field       { return field{tag: tag, number: n} }
func str(tag protowire.Number, s string) field       { return field{tag: tag, bytes: []byte(s)} }
func rec(tag protowire.Number, parts ...field) field { return field{tag: tag, parts: parts} }

func addr(tag protowire.Number, s string) field { return str(tag, addrBytes(s)) }

func addrBytes(s string) string {
	b, _ := netip.MustParseAddrPort(s).MarshalBinary()
	return string(b)
}

func raw(tag protowire.Number, digits string) field {
	b, _ := hex.DecodeString(digits)
	return field{tag: tag, bytes: b}
}

// wantMigrated checks that a value becomes exactly the given fields.
func wantMigrated(t *testing.T, kind store.Kind, old []byte, want ...field) {
	t.Helper()
	value, err := Value(store.Record{Kind: kind, Value: old})
	fields, hasHeader := bytes.CutPrefix(value, codec.Encode(func(*codec.Coder) {}))
	if err != nil || !hasHeader {
		t.Fatalf("%s became %x, %v", kind, value, err)
	}
	compare(t, string(kind), fields, want)
}

func compare(t *testing.T, path string, data []byte, want []field) {
	t.Helper()
	for _, f := range want {
		at := fmt.Sprintf("%s.%d", path, f.tag)
		tag, kind, size := protowire.ConsumeField(data)
		if size < 0 || tag != f.tag || (kind == protowire.VarintType) != (f.number != 0) {
			t.Errorf("%s is missing before %x", at, data)
			return
		}
		value := data[protowire.SizeTag(tag):size]
		data = data[size:]
		number, _ := protowire.ConsumeVarint(value)
		content, _ := protowire.ConsumeBytes(value)
		switch {
		case f.number != 0:
			if number != f.number {
				t.Errorf("%s is %d, want %d", at, number, f.number)
			}
		case f.parts != nil:
			compare(t, at, content, f.parts)
		case !bytes.Equal(content, f.bytes):
			t.Errorf("%s is %q, want %q", at, content, f.bytes)
		}
	}
	if len(data) > 0 {
		t.Errorf("%s has further fields: %x", path, data)
	}
}

// oldNum, oldStr and oldRec write format 1.
func oldNum(n uint64) []byte         { return binary.AppendUvarint(nil, n) }
func oldStr(s string) []byte         { return append(oldNum(uint64(len(s))), s...) }
func oldRec(fields ...[]byte) []byte { return oldStr(string(slices.Concat(fields...))) }
