// Package body reads and writes the bodies of SIP messages, which may be multipart (RFC 5621).
package body

import (
	"encoding/base64"
	"errors"
	"io"
	"mime/multipart"
	"strings"

	"mayday/internal/sip"
)

// Limits on reading a multipart body. A body past them is still forwarded whole.
const (
	MaxPartDepth = 4
	MaxParts     = 32
)

var (
	errBoundary  = errors.New("a multipart body has no boundary")
	errPartDepth = errors.New("multipart bodies are nested too deeply")
	errPartCount = errors.New("a multipart body has too many parts")
	errPart      = errors.New("a multipart body is damaged")
)

// Part is a body that is not itself multipart.
type Part struct {
	Type string // the media type in lower case, without parameters
	ID   string // Content-ID, without angle brackets
	Body []byte
	// Disposition is the Content-Disposition that [SetMultipart] writes. [Parts] leaves it empty.
	Disposition string
}

// Parts returns the message's body, or each of the parts in it at any depth (RFC 5621).
// With an error it returns the parts that could be read all the same.
func Parts(m *sip.Message) ([]Part, error) {
	if m.Body == "" {
		return nil, nil
	}
	var r partReader
	err := r.read(m.Header.Get(sip.ContentType), m.Header.Get("Content-ID"), strings.NewReader(m.Body), 0)
	return r.parts, err
}

// SDPType is the media type of a session description.
const SDPType = "application/sdp"

// SDP returns the message's session description, be it the body or a part of it, or "".
func SDP(m *sip.Message) string {
	if mediaType, _ := sip.CutParams(m.Header.Get(sip.ContentType)); strings.EqualFold(mediaType, SDPType) {
		return m.Body
	}
	parts, _ := Parts(m) // what can be read is enough
	for _, part := range parts {
		if part.Type == SDPType {
			return string(part.Body)
		}
	}
	return ""
}

type partReader struct {
	parts []Part
	seen  int
}

func (r *partReader) read(contentType, id string, body io.Reader, depth int) error {
	mediaType, params := sip.CutParams(contentType)
	mediaType = strings.ToLower(mediaType)
	if !strings.HasPrefix(mediaType, "multipart/") {
		content, err := io.ReadAll(body)
		r.parts = append(r.parts, Part{Type: mediaType, ID: strings.Trim(id, "<> \t"), Body: content})
		if err != nil {
			return errPart
		}
		return nil
	}
	if depth == MaxPartDepth {
		return errPartDepth
	}
	// mime.ParseMediaType would refuse the unquoted boundaries with '=' in them that some stacks write.
	boundary := params.Value("boundary")
	if boundary == "" {
		return errBoundary
	}
	var first error
	for parts := multipart.NewReader(body, boundary); ; {
		part, err := parts.NextPart()
		if err == io.EOF { // a wrapped EOF means that the closing boundary is missing
			return first
		} else if err != nil {
			return errPart
		}
		r.seen++
		if r.seen > MaxParts {
			return errPartCount
		}
		var content io.Reader = part
		if strings.EqualFold(part.Header.Get("Content-Transfer-Encoding"), "base64") {
			content = base64.NewDecoder(base64.StdEncoding, part)
		}
		if err := r.read(part.Header.Get("Content-Type"), part.Header.Get("Content-ID"), content, depth+1); first == nil {
			first = err
		}
	}
}
