package sip

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/base/testenv"
)

const sample = "INVITE tel:112 SIP/2.0\r\n" +
	"f:<tel:2720>;tag=1\r\n" +
	"TO :  <tel:112>  \r\n" +
	"v: SIP/2.0/UDP [::1]:5060;branch=z9hG4bK1 , SIP/2.0/TCP b;branch=z9hG4bK2\r\n" +
	"i: a~(b)@2001:db8::1\r\n" +
	"CSeq: 1\r\n\tINVITE\r\n" +
	"l: 4\r\n" +
	"\r\n" +
	"\x00\r\n\xff"

func mustParse(t rapid.TB, text string) *Message {
	t.Helper()
	m, err := Parse([]byte(text))
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return m
}

func TestCompactAndFoldedFieldsAreReadAndKeepTheirBytes(t *testing.T) {
	m := mustParse(t, sample)
	e, err := m.Envelope()
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprint(e.Via.Host, " ", e.Via.Branch(), " ", e.CallID, " ", e.FromTag, " ", e.CSeq, " ", e.URI.User, " ", e.MaxForwards)
	if want := "::1 z9hG4bK1 a~(b)@2001:db8::1 1 1 INVITE 112 -1"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if m.String() != sample || m.Len() != len(sample) {
		t.Errorf("came back as %q, with Len %d", m, m.Len())
	}
}

func TestHandsetMessagesComeBackByteForByte(t *testing.T) {
	files, _ := filepath.Glob(filepath.Join(testenv.Shared(t, "data/handsets"), "*", "*.sip"))
	if len(files) != 28 {
		t.Fatalf("found %d messages, want 28", len(files))
	}
	for _, file := range files {
		data, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		m := mustParse(t, string(data))
		if _, err := m.Envelope(); err != nil {
			t.Errorf("%s: %v", file, err)
		}
		if !bytes.Equal(m.Bytes(), data) {
			t.Errorf("%s came back changed:\n%s", file, m)
		}
	}
}

func TestFaultsGetTheirStatus(t *testing.T) {
	for name, c := range map[string]struct {
		old, new string
		want     Status
	}{
		"a line that is no field":     {"l: 4", "junk\r\nl: 4", 400},
		"a field behind a lone CR":    {"l: 4", "s: a\rP-Asserted-Identity: <tel:1>\r\nl: 4", 400},
		"a first line that is folded": {"f:<", " f:<", 400},
		"a short body":                {"l: 4", "l: 5", 400},
		"a signed length":             {"l: 4", "l: +4", 400},
		"another version":             {"112 SIP/2.0", "112 SIP/3.0", 505},
		"too many fields":             {"l: 4", strings.Repeat("X: y\r\n", MaxFields) + "l: 4", 513},
		"too many bytes":              {"l: 4", "X: " + strings.Repeat("y", MaxMessageSize) + "\r\nl: 4", 513},
		"no Call-ID":                  {"i: a", "x: a", 400},
		"an empty Call-ID":            {"a~(b)@2001:db8::1", "", 400},
		"Max-Forwards above 255":      {"l: 4", "Max-Forwards: 256\r\nl: 4", 400},
	} {
		m, err := Parse([]byte(strings.Replace(sample, c.old, c.new, 1)))
		if err == nil {
			_, err = m.Envelope()
		}
		if fault := (*Error)(nil); !errors.As(err, &fault) || fault.Status != c.want {
			t.Errorf("%s: got %v, want %d", name, err, c.want)
		}
	}
}

func TestWhatIsNotSIPGivesNoMessage(t *testing.T) {
	for _, text := range []string{"", "\r\n", "GET / HTTP/1.1\r\n\r\n", "\x16\x03\x01", "SIP/2.0 99 Low\r\n\r\n", "SIP/2.0 0200 OK\r\n\r\n"} {
		if m, err := Parse([]byte(text)); m != nil || !errors.Is(err, ErrNotSIP) {
			t.Errorf("%q gave %v, %v", text, m, err)
		}
	}
}

func TestBareLineFeedsEndFieldsAndLeaveAsCRLF(t *testing.T) {
	m := mustParse(t, "MESSAGE tel:112 SIP/2.0\nSubject: a\n b\nP-Asserted-Identity: <tel:1>\n\nbody\n")
	m.Header.Remove("p-asserted-identity")
	if want := "MESSAGE tel:112 SIP/2.0\r\nSubject: a\r\n b\r\n\r\nbody\n"; m.String() != want {
		t.Errorf("got %q, want %q", m, want)
	}
}

// randomMessage returns a legal message in a random one of the ways to write it, and the values of its X-List.
func randomMessage(t *rapid.T) (text string, list []string) {
	text = pick(t, "INVITE urn:service:sos SIP/2.0", "SIP/2.0 183 Session  Progress ", "x.y!z sip:a@b SIP/2.0") + "\r\n"
	for range rapid.IntRange(0, 7).Draw(t, "fields") {
		text += pick(t, "X-List", "x-list", "X-LIST") + pick(t, "", " ", "\t") + ":"
		for i := range rapid.IntRange(1, 3).Draw(t, "values") {
			list = append(list, pick(t, "a", `"b, c" <sip:d>`, "<sip:e,f@g>;h=\"i,\\\"j\"", "é"))
			text += strings.Repeat(",", min(i, 1)) + pick(t, "", " ", "\r\n ", "\r\n\t ") + list[len(list)-1] + pick(t, "", " ")
		}
		text += "\r\n" + pick(t, "", "Other: x, y\r\n", "s:\r\n")
	}
	body := rapid.SliceOfN(rapid.SampledFrom([]byte("\r\n\r\n\x00l:\xff")), 0, 400).Draw(t, "body")
	return fmt.Sprintf("%s%s:%s%d\r\n\r\n%s", text, pick(t, "Content-Length", "L", "content-length "), pick(t, "", " ", "\r\n 0"), len(body), body), list
}

func TestAnyLegalSpellingGivesTheSameValuesAndComesBackUnchanged(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 20 {
			text, list := randomMessage(t)
			m := mustParse(t, text)
			if got := m.Header.List("X-List"); !slices.Equal(got, list) || m.String() != text {
				t.Fatalf("%q gave %q and came back as %q", text, got, m)
			}
		}
	})
}

func TestAStreamIsFramedAlikeHoweverItIsCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 3 {
			var want, got []string
			for range rapid.IntRange(1, 5).Draw(t, "messages") {
				text, _ := randomMessage(t)
				want = append(want, text)
			}
			var framer Framer
			var buf []byte
			for stream := strings.Join(want, ""); stream != ""; {
				n := min(len(stream), rapid.IntRange(1, 400).Draw(t, "read"))
				buf, stream = append(buf, stream[:n]...), stream[n:]
				for {
					size, err := framer.Next(buf)
					if err != nil {
						t.Fatal(err)
					} else if size == 0 {
						break
					}
					got, buf = append(got, string(buf[:size])), buf[size:]
				}
			}
			if !slices.Equal(got, want) {
				t.Fatalf("got %q, want %q", got, want)
			}
		}
	})
}

func TestAStreamIsGivenUpAsSoonAsItsLengthIsKnownToBeBad(t *testing.T) {
	const start = "MESSAGE tel:112 SIP/2.0\r\n"
	for text, want := range map[string]Status{
		start + "l: -1\r\n\r\n":                     400,
		start + "l: 1\r\nContent-Length: 2\r\n\r\n": 400,
		start + "l: 300000\r\n\r\n":                 513,
		start + strings.Repeat("x", MaxMessageSize): 513,
	} {
		size, err := new(Framer).Next([]byte(text))
		if fault := (*Error)(nil); !errors.As(err, &fault) || fault.Status != want || size != len(text) {
			t.Errorf("%.50q gave %d, %v; want status %d", text, size, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte("SIP/2.0 200 \nVia: SIP/2.0/UDP a\n b\n\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data)
		if m == nil {
			return
		}
		_, _ = m.Envelope()
		if _, replyErr := Parse(NewResponse(m, StatusBadRequest).Bytes()); replyErr != nil && len(m.Header) < MaxFields {
			t.Fatalf("the response to it does not parse: %v", replyErr)
		}
		if err != nil || m.Len() > MaxMessageSize {
			return
		}
		if again := mustParse(t, m.String()); again.String() != m.String() || len(again.Header) != len(m.Header) || m.Len() != len(m.Bytes()) {
			t.Fatalf("%q became %q", m, again)
		}
	})
}

// FuzzFramer checks that the framer and the parser agree on where a message ends. If not, one could hide in another.
func FuzzFramer(f *testing.F) {
	f.Add([]byte(sample + sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		data = bytes.TrimLeft(data, "\r\n")
		size, err := new(Framer).Next(data)
		if size == 0 || err != nil {
			return
		}
		if m, err := Parse(data[:size]); err == nil {
			head := data[:size-len(m.Body)]
			if again, _ := new(Framer).Next(head); m.Body == "" && again != size || !bytes.HasSuffix(data[:size], []byte(m.Body)) {
				t.Fatalf("framed %q, and parsed the body %q", data[:size], m.Body)
			}
		}
	})
}

func pick(t *rapid.T, options ...string) string {
	return rapid.SampledFrom(options).Draw(t, "option")
}
