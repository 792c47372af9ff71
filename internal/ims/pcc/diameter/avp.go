package diameter

import (
	"encoding/binary"
	"iter"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/avp"
	"github.com/fiorix/go-diameter/v4/diam/datatype"
	"github.com/fiorix/go-diameter/v4/diam/dict"
)

// Attribute names an AVP by code and vendor, and holds the flags with which it is sent.
type Attribute uint64

const (
	tgpp      Attribute = Vendor3GPP << 32
	mandatory Attribute = 1 << 63
)

func (a Attribute) code() uint32   { return uint32(a) }
func (a Attribute) vendor() uint32 { return uint32(a &^ mandatory >> 32) }

func (a Attribute) with(data datatype.Type) *diam.AVP {
	var flags uint8
	if a&mandatory != 0 {
		flags = avp.Mbit
	}
	return diam.NewAVP(a.code(), flags, a.vendor(), data)
}

// Text makes an AVP of the type OctetString, or of one derived from it.
func (a Attribute) Text(value string) *diam.AVP { return a.with(datatype.OctetString(value)) }

// Uint makes an AVP of the type Unsigned32 or Enumerated.
func (a Attribute) Uint(value uint32) *diam.AVP { return a.with(datatype.Unsigned32(value)) }

// Group makes a grouped AVP.
func (a Attribute) Group(members ...*diam.AVP) *diam.AVP {
	return a.with(&diam.GroupedAVP{AVP: members})
}

// AVPs is the content of a message or of a grouped AVP. Values are read from their bytes, so it does not matter
// whether go-diameter's dictionary has an AVP. One that is malformed reads as missing.
type AVPs []*diam.AVP

func (l AVPs) all(name Attribute) iter.Seq[*diam.AVP] {
	return func(yield func(*diam.AVP) bool) {
		for _, a := range l {
			if a.Code == name.code() && a.VendorID == name.vendor() && a.Data != nil && !yield(a) {
				return
			}
		}
	}
}

// Texts returns the bytes of every AVP of a name.
func (l AVPs) Texts(name Attribute) (values []string) {
	for a := range l.all(name) {
		values = append(values, string(a.Data.Serialize()))
	}
	return values
}

// Text returns the bytes of the first AVP of a name, or "".
func (l AVPs) Text(name Attribute) string {
	for a := range l.all(name) {
		return string(a.Data.Serialize())
	}
	return ""
}

// Uints returns the value of every AVP of a name.
func (l AVPs) Uints(name Attribute) (values []uint32) {
	for a := range l.all(name) {
		if data := a.Data.Serialize(); len(data) == 4 {
			values = append(values, binary.BigEndian.Uint32(data))
		}
	}
	return values
}

// Uint returns the value of the first AVP of a name.
func (l AVPs) Uint(name Attribute) (value uint32, ok bool) {
	if values := l.Uints(name); len(values) > 0 {
		return values[0], true
	}
	return 0, false
}

// Is reports whether the first AVP of a name has the value.
func (l AVPs) Is(name Attribute, value uint32) bool {
	found, ok := l.Uint(name)
	return ok && found == value
}

// Groups returns the members of every AVP of a name.
func (l AVPs) Groups(name Attribute) (groups []AVPs) {
	for a := range l.all(name) {
		group, ok := a.Data.(*diam.GroupedAVP)
		if !ok {
			group, _ = diam.DecodeGroupedFromBytes(a.Data.Serialize(), Rx, dict.Default) // keeps the sound members
		}
		groups = append(groups, group.AVP)
	}
	return groups
}
