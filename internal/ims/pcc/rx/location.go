package rx

import (
	"strings"

	"mayday/internal/ims"
)

// parseUserLocation reads 3GPP-User-Location-Info (TS 29.061 16.4.7.2). It returns the zero cell for a value that
// names none, such as a tracking area alone. A cell without its area gets the reserved area code 0.
func parseUserLocation(info string, nciInLowBits bool) ims.Cell {
	const (
		cgi, ecgi, taiAndECGI, ncgi, taiAndNCGI = 0, 129, 130, 135, 137
		plmnSize                                = 3
	)
	if info == "" {
		return ims.Cell{}
	}
	var cell ims.Cell
	var plmn, area, id string
	switch kind, rest := info[0], info[1:]; {
	case kind == cgi && len(rest) >= 7:
		cell.Radio, plmn, area, id = ims.GERAN, rest[:plmnSize], rest[3:5], rest[5:7]
	case kind == ecgi && len(rest) >= 7:
		cell.Radio, plmn, id = ims.EUTRAN, rest[:plmnSize], rest[3:7]
	case kind == taiAndECGI && len(rest) >= 12:
		cell.Radio, area, plmn, id = ims.EUTRAN, rest[3:5], rest[5:][:plmnSize], rest[8:12]
	case kind == ncgi && len(rest) >= 8:
		cell.Radio, plmn, id = ims.NR, rest[:plmnSize], rest[3:8]
	case kind == taiAndNCGI && len(rest) >= 14:
		cell.Radio, area, plmn, id = ims.NR, rest[3:6], rest[6:][:plmnSize], rest[9:14]
	default:
		return ims.Cell{}
	}
	digits := decodeTBCD(plmn) // the MCC, the MNC's third digit, then its first two
	cell.MCC, cell.MNC = digits[:3], digits[4:]+strings.TrimSuffix(digits[3:4], "f")
	cell.Area, cell.ID = uint32(bigEndian(area)), bigEndian(id)
	if cell.Radio == ims.NR && !nciInLowBits {
		cell.ID >>= 4
	}
	cell.ID &= 1<<cell.Radio.CellBits() - 1
	return cell
}

func bigEndian(octets string) (n uint64) {
	for _, b := range []byte(octets) {
		n = n<<8 | uint64(b)
	}
	return n
}
