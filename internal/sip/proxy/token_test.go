package proxy

import (
	"math/rand/v2"
	"net/netip"
	"testing"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

func randomToken(r *rand.Rand) Token {
	flip := func() bool { return r.IntN(2) == 0 }
	addr := func() netip.AddrPort {
		return netip.AddrPortFrom(netip.MustParseAddr([]string{"127.0.0.1", "127.9.8.7", "::1", "fe80::1%2"}[r.IntN(4)]), uint16(r.Uint32()))
	}
	flow := func() transport.Flow {
		return transport.Flow{Side: transport.Side(r.IntN(2)), Transport: sip.Transport(1 + r.IntN(2)), Local: addr(), Remote: addr()}
	}
	marks := Marks{Emergency: flip(), Inside: flip(), RegistrationID: r.Uint64N(2) * r.Uint64(), Session: SessionID{byte(r.IntN(2))}}
	hop := sip.Hop{Host: []string{"", "psap.example", "127.0.0.1", "::1"}[r.IntN(4)], Port: uint16(r.Uint32()), Transport: sip.Transport(r.IntN(5))}
	return newToken(marks, flow().Side, phone{addr(), r.Uint32(), flip(), flip()}, flip(), Leg{flow(), hop, flip(), flip()}, []string{"<sip:a;lr>"}[:r.IntN(2)], "<sip:b>")
}

func TestATokenOpensOnlyUnchangedWithItsKeyAndForItsCall(t *testing.T) {
	r, key := rand.New(rand.NewPCG(1, 1)), NewKey()
	for range 2000 {
		want := randomToken(r)
		text := newSigner(key).seal(&want, "call")
		s := newSigner(key)
		if got := s.open(text, "call"); got == nil || *got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
		changed := []byte(text)
		changed[r.IntN(len(changed)-1)] ^= 1 // the last character has bits to spare
		if s.open(string(changed), "call") != nil || s.open(text, "call2") != nil || newSigner(NewKey()).open(text, "call") != nil {
			t.Fatalf("%s opens where it must not", text)
		}
	}
}

func FuzzToken(f *testing.F) {
	seed := randomToken(rand.New(rand.NewPCG(2, 2)))
	f.Add(seed.append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		if newSigner(Key{}).open(string(data), "call") != nil {
			t.Fatal("forged a token")
		}
		if token := readToken(data); token != nil && readToken(token.append(nil)) == nil {
			t.Fatalf("%+v cannot be read back", token)
		}
	})
}
