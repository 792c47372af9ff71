package codec

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"pgregory.net/rapid"
)

type part struct {
	port uint16
	name string
}

func (p *part) code(c *Coder) {
	Uint(c, 1, &p.port)
	String(c, 2, &p.name)
}

type sample struct {
	number int64
	names  []string
	id     [2]byte
	flag   bool
	at     time.Time
	addr   netip.AddrPort
	blob   []byte
	part   part
	parts  []part
}

// steps has one function for each field, so that a test can leave some out or change their order.
func (s *sample) steps() []func(*Coder) {
	return []func(*Coder){
		func(c *Coder) { Uint(c, 1, &s.number) },
		func(c *Coder) { Strings(c, 2, &s.names) },
		func(c *Coder) { c.Array(3, s.id[:]) },
		func(c *Coder) { c.Bool(4, &s.flag) },
		func(c *Coder) { c.Time(5, &s.at) },
		func(c *Coder) { c.AddrPort(6, &s.addr) },
		func(c *Coder) { c.Bytes(7, &s.blob) },
		func(c *Coder) { c.Nested(8, s.part.code) },
		func(c *Coder) { List(c, 300, &s.parts, func(c *Coder, p *part) { p.code(c) }) },
	}
}

func all(steps []func(*Coder)) func(*Coder) {
	return func(c *Coder) {
		for _, step := range steps {
			step(c)
		}
	}
}

func (s *sample) code(c *Coder) { all(s.steps())(c) }

func full() sample {
	return sample{
		300, []string{"ab", ""}, [2]byte{1, 2}, true, time.UnixMilli(5), netip.MustParseAddrPort("127.0.0.1:258"),
		[]byte{9}, part{7, "x"}, []part{{}, {port: 1}},
	}
}

func nilIfEmpty[T any](s []T) []T {
	if len(s) == 0 {
		return nil
	}
	return s
}

func drawSample(t *rapid.T) sample {
	// The lengths straddle those at which a varint grows.
	long := rapid.Map(rapid.OneOf(rapid.IntRange(115, 135), rapid.IntRange(16370, 16390)), func(n int) string { return strings.Repeat("x", n) })
	text := rapid.OneOf(rapid.String(), long)
	parts := rapid.Custom(func(t *rapid.T) part { return part{rapid.Uint16().Draw(t, "port"), text.Draw(t, "name")} })
	s := sample{
		number: rapid.Int64().Draw(t, "number"),
		names:  nilIfEmpty(rapid.SliceOfN(text, 0, 4).Draw(t, "names")),
		id:     [2]byte(rapid.SliceOfN(rapid.Byte(), 2, 2).Draw(t, "id")),
		flag:   rapid.Bool().Draw(t, "flag"),
		blob:   nilIfEmpty(rapid.SliceOf(rapid.Byte()).Draw(t, "blob")),
		part:   parts.Draw(t, "part"),
		parts:  nilIfEmpty(rapid.SliceOfN(parts, 0, 4).Draw(t, "parts")),
	}
	if ms := rapid.Int64Range(-1<<42, 1<<42).Draw(t, "at"); ms != 0 {
		s.at = time.UnixMilli(ms)
	}
	addr, _ := netip.ParseAddr(rapid.SampledFrom([]string{"", "127.0.0.1", "::1", "::ffff:127.0.0.1", "fe80::1%lo"}).Draw(t, "addr"))
	s.addr = netip.AddrPortFrom(addr, rapid.Uint16().Draw(t, "port"))
	return s
}

func TestARecordHasItsBytes(t *testing.T) {
	s := full()
	want := "ffffffff0f02" + "08ac02" + "12026162" + "1200" + "1a020102" + "2001" + "2805" + "32067f0000010201" + "3a0109" +
		"42050807120178" + "e21200" + "e212020801"
	if got := hex.EncodeToString(Encode(s.code)); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestWhatIsWrittenIsReadBackInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawSample(t)
		data := Encode(all(rapid.Permutation(want.steps()).Draw(t, "order")))
		var got sample
		err := Decode(data, got.code)
		clear(data) // what was read must have memory of its own
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	})
}

func TestUnknownTagsArePassedOver(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := drawSample(t)
		var data []byte
		for _, step := range want.steps() {
			tag := protowire.Number(rapid.IntRange(9, 299).Draw(t, "tag"))
			data = append(data, rapid.SampledFrom([][]byte{
				protowire.AppendVarint(protowire.AppendTag(nil, tag, protowire.VarintType), 1<<40),
				protowire.AppendFixed32(protowire.AppendTag(nil, tag, protowire.Fixed32Type), 8),
				protowire.AppendFixed64(protowire.AppendTag(nil, tag, protowire.Fixed64Type), 8),
				protowire.AppendString(protowire.AppendTag(nil, tag, protowire.BytesType), "\x08\x01"),
			}).Draw(t, "field")...)
			data = Append(data, step)
		}
		var got sample
		if err := Read(data, got.code); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	})
}

func TestZeroValuesAreNotWrittenAndLeaveAValueUntouched(t *testing.T) {
	data := Append(nil, new(sample).code)
	if len(data) != 0 {
		t.Errorf("wrote %x", data)
	}
	got := full()
	if err := Read(data, got.code); err != nil || !reflect.DeepEqual(got, full()) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestANestedRecordIsBytesThatHoldBareFields(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawSample(t)
		bare := Append(nil, s.code)
		nested := Append(nil, func(c *Coder) { c.Nested(1, s.code) })
		if want := Append(nil, func(c *Coder) { c.Bytes(1, &bare) }); !bytes.Equal(nested, want) {
			t.Fatalf("got %x, want %x", nested, want)
		}
	})
}

func TestDamageIsReported(t *testing.T) {
	for name, data := range map[string]string{
		"an end inside a number":       "08ac",
		"an end inside a string":       "120561",
		"a tag with no value":          "08",
		"tag 0":                        "0001",
		"bytes for a number":           "0a00",
		"a number in a list":           "12001001",
		"an array of another size":     "1a0101",
		"no address":                   "3203010203",
		"damage in a nested record":    "420108",
		"a number that does not fit":   "420408808004",
		"damage in an element of list": "e2120108",
	} {
		raw, _ := hex.DecodeString(data)
		if err := Read(raw, new(sample).code); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestOnlyThisFormatIsDecoded(t *testing.T) {
	for data, format := range map[string]int{"": 1, "\x02\x08\x01": 1, magic: 1, magic + "\x03\x08\x01": 3} {
		err := Decode([]byte(data), func(*Coder) { t.Errorf("%q was read", data) })
		if got := FormatOf([]byte(data)); got != format || err == nil {
			t.Errorf("%q has format %d, and gives %v", data, got, err)
		}
	}
}

// Every value of format 1 begins with a length, and its decoder reports damage if that exceeds the rest.
func TestTheHeaderIsNoLengthThatARecordCouldHave(t *testing.T) {
	if length, _ := binary.Uvarint(Encode(new(sample).code)); length != 1<<32-1 {
		t.Errorf("it reads as %d", length)
	}
}

func TestWritingDoesNotAllocate(t *testing.T) {
	s := full()
	s.part.name = strings.Repeat("x", 200)
	fields, buf := all(s.steps()), make([]byte, 0, 512)
	if n := testing.AllocsPerRun(100, func() { Append(buf, fields) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzRead(f *testing.F) {
	s := full()
	f.Add(Append(nil, s.code))
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second sample
		if err := Read(data, first.code); err != nil {
			return
		}
		written := Encode(first.code)
		if err := Decode(written, second.code); err != nil || !bytes.Equal(Encode(second.code), written) {
			t.Fatalf("%+v became %+v, %v", first, second, err)
		}
	})
}
