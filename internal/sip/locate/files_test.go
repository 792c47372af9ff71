package locate

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"pgregory.net/rapid"
)

func TestResolvConfGivesServersAndTheSearchList(t *testing.T) {
	for text, want := range map[string]string{
		"": "[127.0.0.1:53] {[] 1}",
		"nameserver 127.0.0.11 # Docker\r\nnameserver bad\nnameserver ::1\n;nameserver 127.0.0.2": "[127.0.0.11:53 [::1]:53] {[] 1}",
		"domain old.test\nsearch A.test. . b.test\noptions edns0 ndots:5":                         "[127.0.0.1:53] {[a.test. b.test.] 5}",
		"search a b c d e f g": "[127.0.0.1:53] {[a. b. c. d. e. f.] 1}",
	} {
		if got := fmt.Sprint(parseResolvConf(text)); got != want {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	}
}

// untidyLine joins fields with any white space, and may add a comment that looks like more of them.
func untidyLine(t *rapid.T, fields ...string) string {
	return pick(t, "", " ") + strings.Join(fields, pick(t, " ", "\t", " \t ")) + pick(t, "", " ", "#x", " # 127.0.0.99 h0") + pick(t, "\n", "\r\n", "\n\n")
}

func TestLayoutAndCommentsDoNotChangeWhatTheFilesSay(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var hostsText, confText string
		var addrs []netip.Addr
		for i := range rapid.IntRange(1, 4).Draw(t, "lines") {
			addr := netip.AddrFrom4([4]byte{127, 0, byte(i), rapid.Byte().Draw(t, "host")})
			addrs = append(addrs, addr)
			hostsText += untidyLine(t, addr.String(), fmt.Sprint("H", i), "all.test.")
			confText += untidyLine(t, "nameserver", addr.String())
		}
		h := parseHosts(hostsText)
		if len(h) != len(addrs)+1 || !slices.Equal(h["all.test"], addrs) || !slices.Equal(h["h0"], addrs[:1]) {
			t.Fatalf("%q gives %v", hostsText, h)
		}
		servers, _ := parseResolvConf(confText)
		if !slices.EqualFunc(servers, addrs, func(s netip.AddrPort, a netip.Addr) bool { return s.Addr() == a }) {
			t.Fatalf("%q gives %v", confText, servers)
		}
	})
}

func FuzzParseHosts(f *testing.F) {
	f.Add("127.0.0.1 localhost psap # comment\n::1 psap\n")
	f.Fuzz(func(t *testing.T, text string) {
		for name, addrs := range parseHosts(text) {
			if len(addrs) == 0 || slices.Contains(addrs, netip.Addr{}) || strings.ContainsAny(name, "# \t\n") {
				t.Fatalf("%q has %v", name, addrs)
			}
		}
	})
}

func FuzzParseResolvConf(f *testing.F) {
	f.Add("nameserver 127.0.0.11\nsearch a.test b.test\noptions ndots:5\n")
	f.Fuzz(func(t *testing.T, text string) {
		servers, search := parseResolvConf(text)
		names := search.names("psap")
		if len(servers) == 0 || !slices.Contains(names, "psap.") || slices.ContainsFunc(names, func(n string) bool { return !dns.IsFqdn(n) }) {
			t.Fatalf("servers %v, names %q", servers, names)
		}
	})
}

func pick(t *rapid.T, options ...string) string {
	return rapid.SampledFrom(options).Draw(t, "option")
}
