package ims

import (
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"strings"
)

// BodyType is the media type of the ims-3gpp body (TS 24.229 7.6.1).
const BodyType = "application/3gpp-ims+xml"

// The values of the type and action elements (TS 24.229 tables 7.7AA and 7.7AB).
const (
	TypeEmergency                = "emergency"
	ActionEmergencyRegistration  = "emergency-registration"
	ActionAnonymousEmergencyCall = "anonymous-emergencycall"
)

// AlternativeService is the content of an ims-3gpp body in a 380.
type AlternativeService struct {
	Type   string
	Reason string
	Action string // may be empty
}

// Body returns the XML document, in version 1 of its schema.
func (a AlternativeService) Body() string {
	var b strings.Builder
	element := func(name, text string) {
		b.WriteString("<" + name + ">")
		_ = xml.EscapeText(&b, []byte(text)) // a Builder takes everything
		b.WriteString("</" + name + ">")
	}
	b.WriteString(`<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" + `<ims-3gpp version="1"><alternative-service>`)
	element("type", a.Type)
	element("reason", a.Reason)
	if a.Action != "" {
		element("action", a.Action)
	}
	b.WriteString("</alternative-service></ims-3gpp>\r\n")
	return b.String()
}

var errNoAlternativeService = errors.New("not an ims-3gpp document with an alternative-service element")

// alternativeDocument is an ims-3gpp body, as far as a UE reads it.
type alternativeDocument struct {
	XMLName xml.Name `xml:"ims-3gpp"`
	Service *struct {
		Type   enumeration `xml:"type"`
		Reason string      `xml:"reason"`
		Action enumeration `xml:"action"`
	} `xml:"alternative-service"`
}

// enumeration is a value given as text, or as an empty element: <type><emergency/></type>.
type enumeration struct {
	Text    string                     `xml:",chardata"`
	Element struct{ XMLName xml.Name } `xml:",any"`
}

func (e enumeration) value() string {
	return cmp.Or(strings.TrimSpace(e.Text), e.Element.XMLName.Local)
}

// ParseAlternativeService reads an ims-3gpp body. It ignores namespaces and unknown elements (TS 24.229 7.6).
func ParseAlternativeService(body []byte) (AlternativeService, error) {
	// Only the reason can hold more than ASCII, and its encoding must not cost an emergency call.
	decoder := xml.NewDecoder(strings.NewReader(strings.ToValidUTF8(string(body), "\uFFFD")))
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	decoder.Strict = false // a bare ampersand in the reason must not fail the call either
	var doc alternativeDocument
	if err := decoder.Decode(&doc); err != nil || doc.Service == nil {
		return AlternativeService{}, errNoAlternativeService
	}
	s := doc.Service
	return AlternativeService{Type: s.Type.value(), Reason: strings.TrimSpace(s.Reason), Action: s.Action.value()}, nil
}
