package store

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"
)

func randomBytes(r *rand.Rand, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(r.Uint32())
	}
	return b
}

func randomID(r *rand.Rand) id {
	return id{Kind(hex.EncodeToString(randomBytes(r, r.IntN(5)))), string(randomBytes(r, r.IntN(200)))}
}

func TestAValueHasItsBytes(t *testing.T) {
	v := version{id: id{"k", "a:b"}, value: []byte("v"), written: 1, expires: 2}
	b, _ := hex.DecodeString("01bcefbd" + "0000000000000001" + "0000000000000002" + "056b3a613a62" + "76")
	if got := v.appendTo(nil); !bytes.Equal(got, b) {
		t.Errorf("encoded as %x", got)
	}
	if got, err := parseVersion(b); err != nil || !reflect.DeepEqual(got, v) {
		t.Errorf("parsed as %v, %v", got, err)
	}
}

func TestAValueIsReadBackUnlessABitIsFlippedOrItIsCut(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		v := version{id: randomID(r), value: randomBytes(r, r.IntN(50)), written: r.Int64(), expires: expiry(r.Int64())}
		b := v.appendTo(nil)
		if got, err := parseVersion(b); err != nil || !reflect.DeepEqual(got, v) {
			t.Fatalf("%v came back as %v, %v", v, got, err)
		}
		if _, err := parseVersion(b[:r.IntN(len(b))]); err == nil {
			t.Fatalf("a part of %x passes", b)
		}
		b[r.IntN(len(b))] ^= 1 << r.IntN(8)
		if _, err := parseVersion(b); err == nil {
			t.Fatalf("%x passes", b)
		}
	}
}

func TestANotificationIsReadBackUnlessItIsCut(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	for range 200 {
		n := notification{sender: r.Uint64()}
		for range r.IntN(5) {
			n.changed = append(n.changed, randomID(r))
		}
		b := n.encode()
		if got, ok := parseNotification(b); !ok || !reflect.DeepEqual(got, n) {
			t.Fatalf("%v came back as %v", n, got)
		}
		if _, ok := parseNotification(b[:len(b)-1]); ok {
			t.Fatalf("a part of %x passes", b)
		}
	}
}

func TestTimesOutOfRangeKeepTheirMeaning(t *testing.T) {
	for year, passed := range map[int]bool{1600: true, 1970: true, 2300: false, 9999: false} {
		if got := expiryOf(time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)).passed(time.Now()); got != passed {
			t.Errorf("the year %d has passed: %v", year, got)
		}
	}
}

func FuzzParseVersion(f *testing.F) {
	f.Add(version{id: id{"dialog", "a"}, value: []byte("v"), expires: 1}.appendTo(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		if v, err := parseVersion(b); err == nil {
			if again, _ := parseVersion(v.appendTo(nil)); !reflect.DeepEqual(again, v) {
				t.Errorf("%v came back as %v", v, again)
			}
		}
	})
}

func FuzzParseNotification(f *testing.F) {
	f.Add(notification{sender: 1, changed: []id{{"dialog", "a"}, {"key", ""}}}.encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		if n, ok := parseNotification(b); ok {
			if again, _ := parseNotification(n.encode()); !reflect.DeepEqual(again, n) {
				t.Errorf("%v came back as %v", n, again)
			}
		}
	})
}
