package load

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/routing"
)

const (
	errNoVoice  skipReason = "its radio carries no IMS calls"
	errNoCell   skipReason = "it names no cell: fill in the cell identity, or remove the row"
	errTooLarge skipReason = "its cell identity, LAC or TAC is too large for its radio: check the radio, and whether the numbers are decimal"
)

func (r *rowReader) read() (entry routing.CellEntry, err error) {
	if r.firstFilled(colCell, colECI, colNCI) == noColumn || len(r.fields) == 1 {
		return entry, errNoCell
	}
	radio, err := r.radio()
	if err != nil {
		return entry, err
	}
	mcc, mnc, err := r.plmn()
	if err != nil {
		return entry, err
	}
	id, err := r.identity(radio)
	if err != nil {
		return entry, err
	}
	entry.Key = routing.NewCellKey(mcc, mnc, radio, id)
	entry.Area, err = r.area(entry.Key)
	if err != nil {
		return entry, err
	}
	entry.Answer, err = r.answer()
	return entry, err
}

// firstFilled returns the first of the columns that has a value in this row.
func (r *rowReader) firstFilled(candidates ...column) column {
	for _, c := range candidates {
		if r.value(c) != "" {
			return c
		}
	}
	return noColumn
}

func (r *rowReader) integer(c column) (uint64, error) {
	n, err := parseInteger(r.value(c), r.hex[c])
	if err != nil {
		return 0, fmt.Errorf("%s %q %w", r.title(c), r.value(c), err)
	}
	return n, nil
}

func (r *rowReader) radio() (ims.Radio, error) {
	name := r.value(colRadio)
	if name == "" {
		return r.impliedRadio()
	}
	radio, ok := r.radios[name]
	if ok {
		return radio, nil
	}
	switch strings.TrimSuffix(strings.TrimSuffix(strings.TrimPrefix(fold(name), "3gpp"), "fdd"), "tdd") {
	case "gsm", "geran", "gprs", "edge", "2g":
		radio = ims.GERAN
	case "umts", "utran", "wcdma", "hspa", "3g":
		radio = ims.UTRAN
	case "lte", "ltea", "ltem", "eutran", "eutra", "4g", "4glte":
		radio = ims.EUTRAN
	case "nr", "nru", "nrsa", "ngran", "5g", "5gnr", "nr5g", "5gsa":
		radio = ims.NR
	case "cdma", "nbiot":
		return 0, errNoVoice
	default:
		return 0, fmt.Errorf("%s %q is not a known radio: write GSM, UMTS, LTE or NR", r.title(colRadio), name)
	}
	r.radios[name] = radio
	return radio, nil
}

func (r *rowReader) impliedRadio() (ims.Radio, error) {
	switch r.firstFilled(colECI, colNCI, colENB, colGNB, colRNC) {
	case colECI:
		if r.value(colNCI) != "" {
			return 0, errors.New("it has both an ECI and an NCI: give each cell a row of its own")
		}
		return ims.EUTRAN, nil
	case colENB:
		return ims.EUTRAN, nil
	case colNCI, colGNB:
		return ims.NR, nil
	case colRNC:
		return ims.UTRAN, nil
	}
	return routing.AnyRadio, nil
}

func (r *rowReader) plmn() (mcc, mnc uint64, err error) {
	if r.value(colMCC) == "" || r.value(colMNC) == "" {
		return r.joinedPLMN()
	}
	mcc, err = r.integer(colMCC)
	if err != nil {
		return 0, 0, err
	}
	mnc, err = r.integer(colMNC)
	if err == nil && (mcc > 999 || mnc > 999) {
		err = fmt.Errorf("MCC %d or MNC %d has more than three digits: check that the values stand under their headings", mcc, mnc)
	}
	return mcc, mnc, err
}

func (r *rowReader) joinedPLMN() (mcc, mnc uint64, err error) {
	if r.value(colPLMN) == "" {
		return 0, 0, errors.New("its MCC or MNC is missing: fill them in on every row")
	}
	plmn, err := emergency.ParsePLMN(restoreLeadingZeros(r.value(colPLMN)))
	mcc, _ = strconv.ParseUint(plmn.MCC, 10, 64)
	mnc, _ = strconv.ParseUint(plmn.MNC, 10, 64)
	return mcc, mnc, err
}

func (r *rowReader) identity(radio ims.Radio) (uint64, error) {
	c := r.firstFilled(colCell, colECI, colNCI)
	switch {
	case radio == ims.EUTRAN && r.value(colECI) != "":
		c = colECI
	case radio == ims.NR && r.value(colNCI) != "":
		c = colNCI
	}
	id, err := r.integer(c)
	if text := r.value(c); err == nil && !r.hex[c] && looksPaddedHex(text, radio) {
		r.warn(r.title(c) + ` has leading zeros as in a SIP header, but is read as decimal: if it is hexadecimal, add "(hex)" to its heading`)
	}
	if err == nil && c == colCell {
		id, err = r.withNode(radio, id)
	}
	if err == nil && id>>radio.CellBits() != 0 {
		err = errTooLarge
	}
	return id, err
}

// looksPaddedHex reports whether a number has the width of P-Access-Network-Info, and would differ if read as it is there.
func looksPaddedHex(text string, radio ims.Radio) bool {
	width := len(text) == radio.CellBits()/4 || radio == routing.AnyRadio && len(text) == ims.EUTRAN.CellBits()/4
	return width && text[0] == '0' && text[1] != 'x' && text[1] != 'X' && len(strings.TrimLeft(text, "0")) > 1
}

// withNode completes a cell's number within its RNC or eNB, as planning tools list it, to the identity in SIP.
func (r *rowReader) withNode(radio ims.Radio, id uint64) (uint64, error) {
	var c column
	var bits int
	switch {
	case radio == ims.UTRAN:
		c, bits = colRNC, 16
	case radio == ims.EUTRAN:
		c, bits = colENB, 8
	case radio == ims.NR && id < 1<<14 && r.firstFilled(colGNB, colENB) != noColumn:
		return 0, errors.New("a gNB ID has 22 to 32 bits, so it and a cell number do not give the NCI: add an nci column")
	default:
		return id, nil
	}
	if id>>bits != 0 || r.value(c) == "" {
		return id, nil
	}
	node, err := r.integer(c)
	if node>>(radio.CellBits()-bits) != 0 {
		return 0, errTooLarge
	}
	return node<<bits | id, err
}

func (r *rowReader) area(key routing.CellKey) (uint32, error) {
	c, bits := r.firstFilled(colTAC, colArea, colLAC), 24
	if radio := key.Radio(); radio == ims.GERAN || radio == ims.UTRAN {
		c, bits = r.firstFilled(colLAC, colArea, colTAC), 16
	}
	if c == noColumn {
		if key.NeedsArea() && key.Radio() != routing.AnyRadio {
			return 0, errors.New("it has no LAC, without which its cell identity is not unique: fill in a lac column")
		}
		return routing.AnyArea, nil
	}
	code, err := r.integer(c)
	if code>>bits != 0 {
		return 0, errTooLarge
	}
	return uint32(code), err
}
