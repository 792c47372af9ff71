package codec

import (
	"encoding/hex"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"
)

type sample struct {
	number uint64
	names  []string
	id     [2]byte
	flag   bool
	at     time.Time
	addr   netip.AddrPort
}

func (s *sample) code(c *Coder) {
	Uint(c, &s.number)
	c.Nested(func(c *Coder) { List(c, &s.names, String) })
	c.Array(s.id[:])
	c.Bool(&s.flag)
	c.Time(&s.at)
	c.AddrPort(&s.addr)
}

func TestARecordHasItsBytes(t *testing.T) {
	s := sample{300, []string{"ab"}, [2]byte{1, 2}, true, time.UnixMilli(5), netip.MustParseAddrPort("127.0.0.1:258")}
	if got, want := hex.EncodeToString(Encode(s.code)), "ac02"+"04"+"01026162"+"020102"+"01"+"05"+"067f0000010201"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestWhatIsWrittenIsReadBack(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		want := sample{number: r.Uint64() >> r.IntN(64), id: [2]byte{byte(r.Uint32())}, flag: r.IntN(2) == 0}
		for range r.IntN(4) {
			want.names = append(want.names, strings.Repeat("x", r.IntN(200)))
			want.at, want.addr = time.UnixMilli(1+r.Int64N(1<<42)), netip.AddrPortFrom(netip.IPv6Loopback(), uint16(r.Uint32()))
		}
		var got sample
		if err := Decode(Encode(want.code), got.code); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestFieldsThatAnOlderReleaseDidNotWriteAreZero(t *testing.T) {
	var got sample
	if err := Decode([]byte{7}, got.code); err != nil || !reflect.DeepEqual(got, sample{number: 7}) {
		t.Errorf("got %+v, %v", got, err)
	}
	if Decode([]byte{7, 9, 1}, got.code) == nil {
		t.Error("a record that ends inside a field was read")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(Encode((&sample{names: []string{"a"}}).code))
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second sample
		if Decode(data, first.code) == nil && (Decode(Encode(first.code), second.code) != nil || !reflect.DeepEqual(first, second)) {
			t.Fatalf("%+v became %+v", first, second)
		}
	})
}
