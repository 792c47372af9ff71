package body

import (
	"strings"

	"mayday/internal/sip"
)

// SetMultipart makes a multipart/mixed body of the parts, and gives it to the message (RFC 2046 5.1.1).
func SetMultipart(m *sip.Message, parts ...Part) {
	boundary := sip.NewID() // random, so no part holds it
	var text strings.Builder
	for _, part := range parts {
		text.WriteString("--" + boundary + "\r\nContent-Type: " + part.Type + "\r\n")
		if part.ID != "" {
			text.WriteString("Content-ID: <" + part.ID + ">\r\n")
		}
		if part.Disposition != "" {
			text.WriteString("Content-Disposition: " + part.Disposition + "\r\n")
		}
		text.WriteString("\r\n")
		text.Write(part.Body)
		text.WriteString("\r\n")
	}
	text.WriteString("--" + boundary + "--\r\n")
	m.SetBody("multipart/mixed;boundary="+boundary, text.String())
}
