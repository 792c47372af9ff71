package body

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/base/testenv"
	"mayday/internal/sip"
)

func withBody(contentType, body string) *sip.Message {
	m := &sip.Message{}
	m.SetBody(contentType, body)
	return m
}

// nest wraps each of the parts, given with their header, in one multipart body.
func nest(boundary string, parts ...string) string {
	return "--" + boundary + "\r\n" + strings.Join(parts, "\r\n--"+boundary+"\r\n") + "\r\n--" + boundary + "--\r\n"
}

func TestBinaryPartsAreReadWholeAtAnyDepth(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 5 {
			var want []Part
			var parts []string
			for i := range rapid.IntRange(1, 4).Draw(t, "parts") {
				body := rapid.SliceOfN(rapid.SampledFrom([]byte("\r\n-\x00\xffz")), 0, 300).Draw(t, "body")
				want = append(want, Part{Type: "application/emergencycalldata.ecall.msd", ID: fmt.Sprint(i, "@a"), Body: body})
				part := fmt.Sprintf("content-type: application/EmergencyCallData.eCall.MSD; a=b\r\nContent-ID: <%d@a>\r\n\r\n%s", i, body)
				if rapid.Bool().Draw(t, "nested") {
					part = "Content-Type: multipart/related;boundary=in\r\n\r\n" + nest("in", part)
				}
				parts = append(parts, part)
			}
			boundary := rapid.SampledFrom([][2]string{{"b", "b"}, {`"a;b c"`, "a;b c"}, {"--=_Part_1", "--=_Part_1"}}).Draw(t, "boundary")
			got, err := Parts(withBody("Multipart/Mixed; Boundary="+boundary[0], "preamble\r\n"+nest(boundary[1], parts...)))
			if err != nil || !reflect.DeepEqual(got, want) {
				t.Fatalf("got %q, %v; want %q", got, err, want)
			}
		}
	})
}

func TestTheMultipartOfRFC4475HasItsTwoParts(t *testing.T) {
	m, err := sip.Parse(testenv.ReadShared(t, "data/sip-rfc4475/rfc4475/mpart01.dat"))
	if err != nil {
		t.Fatal(err)
	}
	parts, err := Parts(m)
	if err != nil || len(parts) != 2 || string(parts[0].Body) != "Hello" || parts[1].Type != "application/octet-stream" {
		t.Errorf("got %q, %v", parts, err)
	}
}

func TestADamagedBodyStillGivesWhatCanBeRead(t *testing.T) {
	const good = "Content-Type: text/plain\r\nContent-Transfer-Encoding: base64\r\n\r\naGk="
	deep := good
	for i := range MaxPartDepth {
		deep = fmt.Sprintf("Content-Type: multipart/mixed;boundary=d%d\r\n\r\n%s", i, nest(fmt.Sprint("d", i), deep))
	}
	for body, want := range map[string]error{
		"--b\r\n" + good + "\r\n--b\r\n\r\ncut sh":                  errPart,
		nest("b", deep, good):                                       errPartDepth,
		nest("b", "Content-Type: multipart/mixed\r\n\r\n", good):    errBoundary,
		strings.Repeat("--b\r\n"+good+"\r\n", MaxParts+1) + "--b--": errPartCount,
	} {
		parts, err := Parts(withBody("multipart/mixed;boundary=b", body))
		if !errors.Is(err, want) || len(parts) == 0 || string(parts[0].Body) != "hi" {
			t.Errorf("got %.2q, %v; want %v", parts, err, want)
		}
	}
}

func FuzzParts(f *testing.F) {
	f.Add(`multipart/mixed;boundary="b"`, nest("b", "Content-Type: multipart/mixed;boundary=c\r\n\r\n"+nest("c", "\r\na")))
	f.Fuzz(func(t *testing.T, contentType, body string) {
		parts, _ := Parts(withBody(contentType, body))
		size := 0
		for _, part := range parts {
			size += len(part.Body)
		}
		if len(parts) > MaxParts || size > len(body) {
			t.Fatalf("%d bytes gave %d parts of %d bytes", len(body), len(parts), size)
		}
	})
}

func TestTheSDPIsFoundAsTheBodyOrAsAPart(t *testing.T) {
	const other = "Content-Type: text/plain\r\n\r\nhi"
	for _, c := range []struct{ contentType, body, want string }{
		{"Application/SDP; charset=utf-8", "v=0", "v=0"},
		{"multipart/mixed;boundary=b", nest("b", other, "Content-Type: application/sdp\r\n\r\nv=0"), "v=0"},
		{"multipart/mixed;boundary=b", nest("b", other), ""},
		{"text/plain", "v=0", ""},
		{"", "", ""},
	} {
		if got := SDP(withBody(c.contentType, c.body)); got != c.want {
			t.Errorf("%s with %q gave %q, want %q", c.contentType, c.body, got, c.want)
		}
	}
}
