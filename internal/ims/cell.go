package ims

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Radio is a radio access network. The zero value means that none is known.
type Radio uint8

// The radio access networks of 2G to 5G.
const (
	GERAN Radio = iota + 1
	UTRAN
	EUTRAN
	NR
)

// String returns the name that the radio has in an access type, after "3GPP-".
func (r Radio) String() string {
	if r > NR {
		r = 0
	}
	return [...]string{"unknown radio", "GERAN", "UTRAN", "E-UTRAN", "NR"}[r]
}

// CellBits returns the width of the radio's cell identity.
func (r Radio) CellBits() int {
	switch r {
	case GERAN:
		return 16
	case UTRAN, EUTRAN:
		return 28
	}
	return 36
}

// Cell identifies a cell (TS 23.003). The zero value means no cell.
type Cell struct {
	Radio    Radio
	MCC, MNC string
	Area     uint32 // LAC or TAC
	ID       uint64 // CI; RNC and CI for UTRAN; ECI; NCI
	NID      uint64 // of a stand-alone non-public network, else 0
}

// String returns the cell for people to read, with decimal numbers as cell tables have them.
func (c Cell) String() string {
	if c == (Cell{}) {
		return "no cell"
	}
	area := "TAC"
	if c.Radio == GERAN || c.Radio == UTRAN {
		area = "LAC"
	}
	text := fmt.Sprintf("%s %s-%s %s %d cell %d", c.Radio, c.MCC, c.MNC, area, c.Area, c.ID)
	if c.NID != 0 {
		text += fmt.Sprintf(" NID %011X", c.NID)
	}
	return text
}

// ErrNotCellular is the error of [ParseCell] for an access type without 3GPP cells, such as IEEE-802.11.
var ErrNotCellular = errors.New("the access type is not GERAN, UTRAN, E-UTRAN or NR")

var (
	errCellLength = errors.New("the cell identity has the wrong length for its access type")
	errCellDigits = errors.New("the cell identity is not a decimal MCC and MNC followed by hexadecimal digits")
)

// cellLayout is the number of hexadecimal digits in each field after the MCC and MNC (TS 24.229 7.2A.4.3).
type cellLayout struct {
	radio     Radio
	area, nid int
}

// ParseCell reads the unquoted value of cgi-3gpp or utran-cell-id-3gpp, given the access type or class before it.
// It does not allocate: MCC and MNC are parts of id.
func ParseCell(accessType, id string) (Cell, error) {
	radio := radioOf(accessType)
	if radio == 0 {
		return Cell{}, ErrNotCellular
	}
	for _, layout := range [...]cellLayout{
		{GERAN, 4, 0},
		{UTRAN, 4, 0},
		{EUTRAN, 4, 0}, // on the EPC
		{EUTRAN, 6, 0}, // on the 5GC
		{NR, 6, 0},
		{NR, 6, 11},
	} {
		// What the fixed fields leave over tells whether the MNC has two digits or three.
		plmn := len(id) - layout.area - radio.CellBits()/4 - layout.nid
		if layout.radio == radio && (plmn == 5 || plmn == 6) {
			return layout.parse(id[:plmn], id[plmn:])
		}
	}
	return Cell{}, errCellLength
}

func (l cellLayout) parse(plmn, fields string) (Cell, error) {
	_, plmnErr := strconv.ParseUint(plmn, 10, 32)
	area, areaErr := strconv.ParseUint(fields[:l.area], 16, 32)
	id, idErr := strconv.ParseUint(fields[l.area:len(fields)-l.nid], 16, 64)
	var nid uint64
	var nidErr error
	if l.nid > 0 {
		nid, nidErr = strconv.ParseUint(fields[len(fields)-l.nid:], 16, 64)
	}
	if plmnErr != nil || areaErr != nil || idErr != nil || nidErr != nil {
		return Cell{}, errCellDigits
	}
	return Cell{Radio: l.radio, MCC: plmn[:3], MNC: plmn[3:], Area: uint32(area), ID: id, NID: nid}, nil
}

// radioOf reads an access class such as 3GPP-NR, or an access type that extends one, such as 3GPP-NR-U-TDD.
func radioOf(accessType string) Radio {
	rest, ok := cutPrefixFold(accessType, "3GPP-")
	for radio := GERAN; ok && radio <= NR; radio++ {
		if variant, ok := cutPrefixFold(rest, radio.String()); ok && (variant == "" || variant[0] == '-') {
			return radio
		}
	}
	return 0
}

func cutPrefixFold(text, prefix string) (rest string, ok bool) {
	if len(text) < len(prefix) || !strings.EqualFold(text[:len(prefix)], prefix) {
		return text, false
	}
	return text[len(prefix):], true
}
