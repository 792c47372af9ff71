package pcc

import (
	"fmt"
	"strings"

	"mayday/internal/ims"
)

// identities returns those of a report that are valid. They go into header fields, so nothing else may pass.
func (r Report) identities() Facts {
	var facts Facts
	valid := func(name, value string, ok bool) string {
		if value != "" && (!ok || strings.Trim(value, "0123456789") != "") {
			facts.Err = fmt.Errorf("%w: invalid %s", ErrJunk, name)
			return ""
		}
		return value
	}
	// No country code begins with 0, which also rules out the dummy MSISDN (TS 23.003 3.3).
	msisdn := strings.TrimPrefix(r.MSISDN, "+")
	facts.MSISDN = valid("MSISDN", msisdn, len(msisdn) >= 3 && len(msisdn) <= 15 && msisdn[0] != '0')
	facts.IMSI = valid("IMSI", r.IMSI, len(r.IMSI) >= 6 && len(r.IMSI) <= 15)
	if imei := valid("IMEI", r.IMEI, len(r.IMEI) >= 14 && len(r.IMEI) <= 16); imei != "" {
		facts.IMEI = imei[:14]
	}
	return facts
}

// accessInfo returns a cell as a network-provided P-Access-Network-Info value (TS 24.229 7.2A.4), or "" if the cell
// is invalid. It names an access class, because the function does not say whether the cell is FDD or TDD.
func accessInfo(cell ims.Cell) string {
	class, parameter, areaDigits := "3GPP-"+cell.Radio.String(), "utran-cell-id-3gpp", 4
	switch {
	case cell.Radio == ims.GERAN:
		parameter = "cgi-3gpp"
	case cell.Radio == ims.NR, cell.Area > 0xFFFF:
		areaDigits = 6
	}
	id := fmt.Sprintf("%s%s%0*X%0*X", cell.MCC, cell.MNC, areaDigits, cell.Area, cell.Radio.CellBits()/4, cell.ID)
	if cell.NID != 0 {
		id += fmt.Sprintf("%011X", cell.NID)
	}
	if parsed, err := ims.ParseCell(class, id); err != nil || parsed != cell {
		return ""
	}
	return class + ";" + parameter + "=" + id + ";network-provided"
}
