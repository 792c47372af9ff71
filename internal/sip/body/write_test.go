package body

import (
	"strings"
	"testing"

	"mayday/internal/sip"
)

// RFC 2046 5.1.1: the line break before a boundary belongs to the boundary, so a part keeps its own last one.
func TestAMultipartBodyIsWrittenAsRFC2046HasIt(t *testing.T) {
	m := &sip.Message{}
	SetMultipart(m, Part{Type: SDPType, Body: []byte("v=0\r\n")},
		Part{Type: "application/pidf+xml", ID: "a@b", Disposition: "render;handling=optional", Body: []byte("<presence/>")})
	boundary, ok := strings.CutPrefix(m.Header.Get(sip.ContentType), "multipart/mixed;boundary=")
	want := nest(boundary, "Content-Type: application/sdp\r\n\r\nv=0\r\n",
		"Content-Type: application/pidf+xml\r\nContent-ID: <a@b>\r\nContent-Disposition: render;handling=optional\r\n\r\n<presence/>")
	if !ok || boundary == "" || m.Body != want {
		t.Errorf("got %s, want the body %q", m, want)
	}
}
