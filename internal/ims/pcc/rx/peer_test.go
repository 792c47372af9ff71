package rx

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestParsePeerTakesTransportsNamesAndDefaultPorts(t *testing.T) {
	for text, want := range map[string]Peer{
		"127.0.0.1:3869":       {TCP, "127.0.0.1", 3869},
		"localhost":            {TCP, "localhost", 3868},
		"TLS://[::1]":          {TLS, "::1", 5868},
		"sctp://[::1]:1":       {SCTP, "::1", 1},
		"::1":                  {TCP, "::1", 3868},
		"":                     {},
		":3868":                {},
		"udp://127.0.0.1:3868": {},
		"127.0.0.1:0":          {},
		"127.0.0.1:65536":      {},
		"local host:3868":      {},
	} {
		if got, err := ParsePeer(text); got != want || (err != nil) != (want == Peer{}) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

func checkPeer(t rapid.TB, text string) {
	if peer, err := ParsePeer(text); err == nil {
		if again, err := ParsePeer(peer.String()); again != peer {
			t.Errorf("%q gives %v, which gives %v, %v", text, peer, again, err)
		}
	}
}

func TestAPeerReadsBackFromItsString(t *testing.T) {
	pieces := []string{"tls://", "[", "]", ":", "::1", "%", "a", "127.0.0.1", "3868", "/"}
	rapid.Check(t, func(t *rapid.T) {
		for range 30 {
			text := strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 0, 5).Draw(t, "pieces"), "")
			checkPeer(t, text)
		}
	})
}

func FuzzParsePeer(f *testing.F) {
	f.Add("tls://[::1]:5868")
	f.Fuzz(func(t *testing.T, text string) { checkPeer(t, text) })
}
