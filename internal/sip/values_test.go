package sip

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"unsafe"

	"pgregory.net/rapid"
)

func TestURIsAreTakenApart(t *testing.T) {
	for text, want := range map[string]URI{
		// RFC 3261 19.1.3
		"sip:alice:secretword@atlanta.com;transport=tcp":  {Scheme: "sip", User: "alice", Host: "atlanta.com", Params: ";transport=tcp"},
		"sips:alice@atlanta.com?subject=project%20x":      {Scheme: "sips", User: "alice", Host: "atlanta.com", Headers: "subject=project%20x"},
		"sip:+1-212-555-1212:1234@gateway.com;user=phone": {Scheme: "sip", User: "+1-212-555-1212", Host: "gateway.com", Params: ";user=phone"},
		"sip:alice;day=tuesday@atlanta.com":               {Scheme: "sip", User: "alice;day=tuesday", Host: "atlanta.com"},
		"SIP:192.0.2.4:5070":                              {Scheme: "sip", Host: "192.0.2.4", Port: 5070},
		"sip:[2001:db8::10:5070]":                         {Scheme: "sip", Host: "2001:db8::10:5070"}, // RFC 5118 4.3
		"sip:[2001:db8::10]:5070;lr":                      {Scheme: "sip", Host: "2001:db8::10", Port: 5070, Params: ";lr"},
		"tel:7042;phone-context=example.com":              {Scheme: "tel", User: "7042", Params: ";phone-context=example.com"},
		"URN:service:sos.fire":                            {Scheme: "urn", Opaque: "service:sos.fire"},
	} {
		want.text = text
		if got, err := ParseURI(text); got != want || err != nil {
			t.Errorf("%s gave %+v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "sip:", "112", "1a:b", "sip:@a", "sip:a@", "sip:a b", "sip:a:65536", "sip:a:", "sip:[::1", "sip:[a.b]",
		"sip:[::1]5060", "sip:2001:db8::10", "sip:a\r\nX: y", "tel:;a", "<sip:a>"} {
		if got, err := ParseURI(text); err == nil {
			t.Errorf("%q gave %+v", text, got)
		}
	}
}

func TestAURINamesItsHopAndItsRoute(t *testing.T) {
	for text, want := range map[string]string{
		"sip:p@a.example":                 "sip:a.example <sip:p@a.example;lr>",
		"sip:[::1]:5;transport=TCP;LR":    "sip:[::1]:5;transport=tcp <sip:[::1]:5;transport=TCP;LR>",
		"sip:a.example;maddr=127.0.0.2?x": "sip:127.0.0.2 <sip:a.example;maddr=127.0.0.2;lr>",
		"sips:a.example":                  "sip:a.example;transport=tls <sips:a.example;lr>",
	} {
		if uri, _ := ParseURI(text); uri.Hop().String()+" "+uri.Route() != want {
			t.Errorf("%s gave %s %s", text, uri.Hop(), uri.Route())
		}
	}
}

func TestAddressesAreTakenApart(t *testing.T) {
	for text, want := range map[string]Address{
		`"A \"<b>\"" <sip:c;lr> ;tag=1`:      {`"A \"<b>\""`, "sip:c;lr", ";tag=1"},
		"Jörg M<tel:2720>":                   {"Jörg M", "tel:2720", ""},
		"sip:c@d;tag=1":                      {"", "sip:c@d", ";tag=1"},
		`sip:c;+sip.instance="<urn:uuid:1>"`: {"", "sip:c", `;+sip.instance="<urn:uuid:1>"`},
		"urn:service:sos":                    {"", "urn:service:sos", ""},
	} {
		if got, err := ParseAddress(text); got != want || err != nil {
			t.Errorf("%s gave %+v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "a", "<>", "<sip:a", `"a <sip:b>`, `"a"`, "a, b <sip:c>", "<sip:a> b", "<sip:a>, <sip:b>"} {
		if got, err := ParseAddress(text); err == nil {
			t.Errorf("%q gave %+v", text, got)
		}
	}
}

func TestAViaLearnsWhereItsRequestCameFrom(t *testing.T) {
	for _, c := range []struct {
		via, source, want string
		port              uint16
	}{
		{"SIP/2.0/UDP 192.0.2.1;branch=a", "192.0.2.1:9", "SIP/2.0/UDP 192.0.2.1;branch=a", 5060},
		{"SIP/2.0/UDP 192.0.2.1:7;received=203.0.113.1", "192.0.2.1:9", "SIP/2.0/UDP 192.0.2.1:7", 7},
		{"SIP/2.0/UDP bobspc.biloxi.com:5060", "192.0.2.4:9", "SIP/2.0/UDP bobspc.biloxi.com:5060;received=192.0.2.4", 5060},                     // RFC 3261 18.2.1
		{"SIP/2.0/UDP 10.1.1.1:4540;rport;branch=a", "192.0.2.1:9988", "SIP/2.0/UDP 10.1.1.1:4540;branch=a;rport=9988;received=192.0.2.1", 9988}, // RFC 3581 6
		{"SIP/2.0/UDP 10.1.1.1:4540", "192.0.2.1:9988", "SIP/2.0/UDP 10.1.1.1:4540;rport=9988;received=192.0.2.1", 9988},
		{"SIP/2.0/TCP [::1]:7;rport=1", "[::1]:9", "SIP/2.0/TCP [::1]:7;rport=9;received=::1", 7},
	} {
		via, err := ParseVia(c.via)
		via = via.ReceivedFrom(netip.MustParseAddrPort(c.source))
		if via.String() != c.want || via.ResponsePort() != c.port || err != nil {
			t.Errorf("%s gave %s, port %d, %v", c.via, via, via.ResponsePort(), err)
		}
	}
}

func TestComposedValuesParseBackToTheirParts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 30 {
			user, host, port := pick(t, "112", "a;b=c", "a?b,c/d", "%40"), pick(t, "a.example", "127.0.0.1", "::1", "ims_1"), rapid.Uint16().Draw(t, "port")
			text, space := pick(t, "a", `a"b`, `\`, "a;b,c", "<d>", ""), pick(t, "", " ", "\t")
			params := space + ";" + space + "x=y" + space + ";Text" + space + "=" + space + Quote(text) + ";flag"

			a, err := ParseAddress(pick(t, "", Quote(text), "A B") + space + "<sip:" + user + "@" + HostPort(host, port) + ";lr>" + params)
			uri, uriErr := ParseURI(a.URI)
			if err != nil || uriErr != nil || uri.User != user || uri.Host != host || uri.Port != port || uri.Params != ";lr" {
				t.Fatalf("%+v gave %+v, %v, %v", a, uri, err, uriErr)
			}
			via, err := ParseVia("SIP" + space + "/2.0/" + space + "tcp " + space + HostPort(host, port) + params)
			if err != nil || via.SentBy() != (Hop{host, port, TCP}) {
				t.Fatalf("got %+v, %v", via, err)
			}
			for _, p := range []Params{a.Params, via.Params, a.Params.With("x", "z").Without("other")} {
				if p.Value("text") != text || !p.Has("FLAG") || p.Has("b") || p.Without("text").Has("text") || p.With("flag", "1").Value("flag") != "1" {
					t.Fatalf("%q should hold %q", p, text)
				}
			}
			want := Sequence{rapid.Uint32().Draw(t, "CSeq"), Method(pick(t, "INVITE", "x-y"))}
			if got, err := ParseSequence(fmt.Sprintf("0%d %s%s", want.Number, space, want.Method)); got != want || err != nil {
				t.Fatalf("%v gave %v, %v", want, got, err)
			}
		}
	})
}

func TestEditingAListLeavesOtherFieldsAlone(t *testing.T) {
	const head = "BYE sip:a SIP/2.0\r\nv:  1\r\nROUTE :<sip:a>,<sip:b,c@d>\r\nX: y\r\nroute:  <sip:e> \r\nl:0\r\n\r\n"
	for want, edit := range map[string]func(*Header){
		"v:  1|Route: <sip:b,c@d>|X: y|route:  <sip:e> |l:0":                  func(h *Header) { h.Pop(Route) },
		"v:  1|Route: z|ROUTE :<sip:a>,<sip:b,c@d>|X: y|route:  <sip:e> |l:0": func(h *Header) { h.Push(Route, "z") },
		"v:  1|Path: z|ROUTE :<sip:a>,<sip:b,c@d>|X: y|route:  <sip:e> |l:0":  func(h *Header) { h.Push(Path, "z") },
		"v:  1|ROUTE :<sip:a>,<sip:b,c@d>|X: y|route:  <sip:e> |Route: z|l:0": func(h *Header) { h.Add(Route, "z") },
		"v:  1|Route: z|X: y|l:0": func(h *Header) { h.Set(Route, "z") },
		"v:  1|X: y|l:0":          func(h *Header) { h.Remove(Route) },
		"X: y|l:0":                func(h *Header) { h.Remove("Y", "ROUTE", "Routf", Via) },
		"v:  1|Route: z, <sip:b,c@d>|X: y|route:  <sip:e> |l:0": func(h *Header) { h.SetFirst(Route, "z") },
		"v:  1|ROUTE :<sip:a>,<sip:b,c@d>|X: y|l:0":             func(h *Header) { h.RemoveToken(Route, "<SIP:E>") },
	} {
		m := mustParse(t, head)
		original := m.Clone()
		edit(&m.Header)
		want = "BYE sip:a SIP/2.0\r\n" + strings.ReplaceAll(want, "|", "\r\n") + "\r\n\r\n"
		if m.String() != want || original.String() != head {
			t.Errorf("got %q, want %q", m, want)
		}
	}
}

func TestAnOpenQuoteHidesNoValue(t *testing.T) {
	var h Header
	h.Add(ResourcePriority, `a"b, esnet.4, <c, esnet.3`)
	if got := strings.Join(h.List(ResourcePriority), "|"); got != `a"b|esnet.4|<c|esnet.3` {
		t.Errorf("got %s", got)
	}
}

func FuzzParseURI(f *testing.F) {
	f.Add("sip:112;phone-context=a@[::1]:5060;user=phone?a=b")
	f.Add("tel:112;a=%31")
	f.Fuzz(func(t *testing.T, text string) {
		uri, err := ParseURI(text)
		if err != nil || !uri.IsSIP() {
			return
		}
		Unescape(uri.User)
		if again, err := ParseAddressURI(uri.Route()); err != nil || again.Host != uri.Host || again.Port != uri.Port {
			t.Fatalf("%q as a route is %q: %v", text, uri.Route(), err)
		}
	})
}

func FuzzParseAddress(f *testing.F) {
	f.Add(`"A \" b" <sip:a@b;lr>;tag=1;x="y;z"`)
	f.Fuzz(func(t *testing.T, text string) {
		a, err := ParseAddress(text)
		if _, uriErr := ParseURI(a.URI); err != nil || uriErr != nil {
			return
		}
		if again, err := ParseAddress(a.String()); err != nil || again.URI != a.URI || again.Params.Value("tag") != a.Params.Value("tag") {
			t.Fatalf("%+v became %+v, %v", a, again, err)
		}
	})
}

// FuzzParseVia checks that no Via can make a response go to another port than its sender's, once it has asked for rport.
func FuzzParseVia(f *testing.F) {
	f.Add("SIP / 2.0 / UDP [::1]:5060 ;rport;branch=z9hG4bK1")
	f.Fuzz(func(t *testing.T, text string) {
		via, err := ParseVia(text)
		if again, _ := ParseVia(via.String()); again.Host != via.Host || again.Port != via.Port || again.Params != via.Params {
			t.Fatalf("%q is written as %q", text, via)
		}
		if err != nil || via.Transport != UDP || !via.Params.Has("rport") {
			return
		}
		if got := via.ReceivedFrom(netip.MustParseAddrPort("127.0.0.1:9")); got.ResponsePort() != 9 {
			t.Fatalf("%q became %q", text, got)
		}
	})
}

func FuzzQuote(f *testing.F) {
	f.Add("a\"b\\\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		Unquote(text)
		if quoted := Quote(text); strings.ContainsAny(quoted, "\r\n") || len(Params(";a="+quoted+";b").Value("a")) != len(text) {
			t.Fatalf("%q became %q", text, quoted)
		}
	})
}

// A list of this size takes a moment to split, and an hour if each value makes the splitter look at all the rest.
func TestNoListTakesQuadraticTime(t *testing.T) {
	for _, pattern := range []string{`\",`, "<,", `<\",`} {
		const n = 2_000_000
		if got := len(SplitList(`"` + strings.Repeat(pattern, n))); got != n {
			t.Errorf("%s gave %d values", pattern, got)
		}
	}
}

func TestDetachedValuesShareNothingWithTheirMessage(t *testing.T) {
	data := []byte("onetwothree")
	text := unsafe.String(&data[0], len(data))
	a, b, c := text[6:], text[3:3], text[:3]
	if n := testing.AllocsPerRun(1, func() { Detach(&a, &b, &c) }); n != 1 {
		t.Errorf("%v allocations", n)
	}
	clear(data)
	if a != "three" || b != "" || c != "one" {
		t.Errorf("got %q, %q and %q", a, b, c)
	}
}
