package location

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"mayday/internal/ims"
)

// ParseLatLon reads a position as a person types it.
func ParseLatLon(text string) (Point, error) {
	coordinates := strings.Split(text, ",")
	if len(coordinates) != 2 {
		return Point{}, fmt.Errorf("%q is no position; write latitude and longitude with one comma, as in 48.2085,16.3731", text)
	}
	point, err := ParsePoint(strings.TrimSpace(coordinates[0]), strings.TrimSpace(coordinates[1]))
	return point, cmp.Or(err, point.Check())
}

// AccessInfoFor returns the P-Access-Network-Info for a cell as a person types it: as that field has it, or as cell
// tables do, in decimal and with hyphens. The length of the identity tells the radio (TS 24.229 7.2A.4.3), and UTRAN's
// are those of E-UTRAN.
func AccessInfoFor(cell string) (string, error) {
	id := strings.ToUpper(strings.TrimSpace(cell))
	if parts := strings.Split(id, "-"); len(parts) == 4 || len(parts) == 5 && parts[0] == "NR" {
		area, areaErr := strconv.ParseUint(parts[len(parts)-2], 10, 24)
		number, numberErr := strconv.ParseUint(parts[len(parts)-1], 10, 36)
		if areaErr == nil && numberErr == nil && len(parts) == 5 {
			id = fmt.Sprintf("%s%s%06X%09X", parts[1], parts[2], area, number)
		} else if areaErr == nil && numberErr == nil && area < 1<<16 && number < 1<<28 {
			id = fmt.Sprintf("%s%s%04X%07X", parts[0], parts[1], area, number)
		}
	}
	for _, access := range []struct{ name, param string }{
		{"3GPP-E-UTRAN-FDD", "utran-cell-id-3gpp"}, {"3GPP-NR-FDD", "utran-cell-id-3gpp"}, {"3GPP-GERAN", "cgi-3gpp"},
	} {
		if _, err := ims.ParseCell(access.name, id); err == nil {
			return access.name + ";" + access.param + "=" + id, nil
		}
	}
	return "", fmt.Errorf("%q is no cell; write MCC-MNC-TAC-ECI in decimal, as in 232-01-1-107216, with NR- before it for 5G, "+
		"or as a phone sends it, as in 232010001001A2D0", cell)
}
