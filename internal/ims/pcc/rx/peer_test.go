package rx

import (
	"math/rand/v2"
	"testing"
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

func checkPeer(t *testing.T, text string) {
	if peer, err := ParsePeer(text); err == nil {
		if again, err := ParsePeer(peer.String()); again != peer {
			t.Errorf("%q gives %v, which gives %v, %v", text, peer, again, err)
		}
	}
}

func TestAPeerReadsBackFromItsString(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	pieces := []string{"tls://", "[", "]", ":", "::1", "%", "a", "127.0.0.1", "3868", "/"}
	for range 3000 {
		text := ""
		for range r.IntN(6) {
			text += pieces[r.IntN(len(pieces))]
		}
		checkPeer(t, text)
	}
}

func FuzzParsePeer(f *testing.F) {
	f.Add("tls://[::1]:5868")
	f.Fuzz(checkPeer)
}
