package diameter

import (
	"io"
	"net"
	"strings"
	"testing"

	"github.com/fiorix/go-diameter/v4/diam"
)

type buggyReader struct{ net.Conn }

func (r buggyReader) Read(p []byte) (int, error) {
	_, _ = r.Conn.Read(p)
	panic("a bug")
}

type buggyWriter struct{ net.Conn }

func (buggyWriter) Write([]byte) (int, error) { panic("a bug") }

func TestAPanicInTheReaderOrTheWriterFailsTheRequestsThatWait(t *testing.T) {
	for name, wrap := range map[string]func(net.Conn) net.Conn{
		"buggyReader": func(c net.Conn) net.Conn { return buggyReader{c} },
		"buggyWriter": func(c net.Conn) net.Conn { return buggyWriter{c} },
	} {
		near, far := net.Pipe()
		go func() { _, _ = io.Copy(far, far) }()
		conn, served := NewConn(wrap(near)), make(chan struct{})
		go func() {
			defer close(served)
			conn.Serve(func(*Message) {})
		}()
		if _, err := conn.Exchange(t.Context(), NewRequest(0, diam.DeviceWatchdog)); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v", name, err)
		}
		<-served
	}
}
