package proxy

import (
	"net/netip"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/sip"
	"mayday/internal/sip/transport"
)

func drawToken(t *rapid.T) Token {
	flip := func() bool { return rapid.Bool().Draw(t, "flag") }
	side := func() transport.Side { return transport.Side(rapid.IntRange(0, 1).Draw(t, "side")) }
	addr := func() netip.AddrPort {
		ip := rapid.SampledFrom([]string{"127.0.0.1", "127.9.8.7", "::1", "fe80::1%2"}).Draw(t, "address")
		return netip.AddrPortFrom(netip.MustParseAddr(ip), rapid.Uint16().Draw(t, "port"))
	}
	flow := transport.Flow{Side: side(), Transport: sip.Transport(rapid.IntRange(1, 3).Draw(t, "transport")), Local: addr(), Remote: addr()}
	marks := Marks{Emergency: flip(), Inside: flip(), RegistrationID: rapid.Uint64().Draw(t, "registration"), Session: SessionID{rapid.Byte().Draw(t, "session")}}
	hop := sip.Hop{
		Host: rapid.SampledFrom([]string{"", "psap.example", "127.0.0.1", "::1"}).Draw(t, "host"),
		Port: rapid.Uint16().Draw(t, "port"), Transport: sip.Transport(rapid.IntRange(0, 4).Draw(t, "transport")),
	}
	holder := phone{addr(), rapid.Uint32().Draw(t, "sent-by"), flip(), flip()}
	token := newToken(marks, side(), holder, flip(), Leg{flow, hop, flip(), flip()}, rapid.SliceOfN(rapid.Just("<sip:a;lr>"), 0, 1).Draw(t, "routes"), "<sip:b>")
	token.attachments = string(rapid.SliceOfN(rapid.Byte(), 0, maxTokenAttachments).Draw(t, "attachments"))
	return token
}

func TestATokenOpensOnlyUnchangedWithItsKeyAndForItsCall(t *testing.T) {
	key := NewKey()
	rapid.Check(t, func(t *rapid.T) {
		want := drawToken(t)
		text := newSigner(key).seal(&want, "call")
		s := newSigner(key)
		if got := s.open(text, "call"); got == nil || *got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
		changed := []byte(text)
		changed[rapid.IntRange(0, len(changed)-2).Draw(t, "changed")] ^= 1 // the last character has bits to spare
		if s.open(string(changed), "call") != nil || s.open(text, "call2") != nil || newSigner(NewKey()).open(text, "call") != nil {
			t.Fatalf("%s opens where it must not", text)
		}
	})
}

// A node of the release before must route the calls of this one, while both share a store.
func TestATokenWithoutAttachmentsHasTheFirstLayout(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		token := drawToken(t)
		if layout := token.append(nil)[0]; (layout == 1) != (token.attachments == "") {
			t.Fatalf("%+v has layout %d", token, layout)
		}
	})
}

func FuzzToken(f *testing.F) {
	seed := rapid.Custom(drawToken).Example(1)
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
