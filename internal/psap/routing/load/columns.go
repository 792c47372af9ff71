package load

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// column is the meaning of a column in a table.
type column int

const (
	colRadio column = iota
	colMCC
	colMNC
	colPLMN
	colArea // LAC or TAC
	colLAC
	colTAC
	colCell // CI, ECI or NCI; or the cell's number within its RNC or eNB
	colECI
	colNCI
	colRNC
	colENB
	colGNB

	colAccessPoint
	colLine

	colCountry // the fields of a civic address, from coarse to fine
	colA1
	colA2
	colA3
	colPCN
	colPC
	colA4
	colA5
	colA6
	colRD
	colPRD
	colSTS
	colPOD
	colHNO
	colHNS
	colLMK
	colBLD
	colFLR
	colUNIT
	colROOM

	colLat // the answer, which every table has
	colLon
	colPSAP
	colBackup
	colService
	columns // how many there are

	noColumn column = -1
)

// aliases returns the names of a column, as fold writes them. A vague one counts only if no exact one is present.
func (c column) aliases() (exact, vague string) {
	names := [columns]struct{ exact, vague string }{
		colRadio: {"radio radiotype rat accesstype", "technology tech networktype standard"},
		colMCC:   {"mcc mobilecountrycode", "countrycode"},
		colMNC:   {"mnc mobilenetworkcode", "net networkcode network"},
		colPLMN:  {"plmn plmnid mccmnc", ""},
		colArea:  {"lactac taclac", "area areacode"},
		colLAC:   {"lac locationareacode", "locationarea"},
		colTAC:   {"tac trackingareacode", "trackingarea"},
		colCell:  {"cellid cellidentity cellidentifier cid ci ecinci longcid lcid ucid", "cell localcellid"},
		colECI:   {"eci eutrancellid eutrancellidentity eutracellid ltecellid", ""},
		colNCI:   {"nci nrcellid nrcellidentity", ""},
		colRNC:   {"rncid", "rnc"},
		colENB:   {"enbid enodebid", "enb enodeb"},
		colGNB:   {"gnbid gnodebid", "gnb gnodeb"},

		colAccessPoint: {"iwlannodeid bssid", "macaddress mac apmac accesspoint ap"},
		colLine:        {"lineid lineidentifier dsllocation ethlocation fiberlocation", "line circuitid"},

		colCountry: {"country", "countrycode"},
		colA1:      {"a1", "state province region"},
		colA2:      {"a2", "county district"},
		colA3:      {"a3", "city town municipality"},
		colPCN:     {"pcn", "postalcommunity"},
		colPC:      {"pc", "postcode postalcode zip zipcode plz"},
		colA4:      {"a4", "borough"},
		colA5:      {"a5", "neighbourhood neighborhood"},
		colA6:      {"a6", ""},
		colRD:      {"rd", "road street streetname"},
		colPRD:     {"prd", ""},
		colSTS:     {"sts", "streetsuffix"},
		colPOD:     {"pod", ""},
		colHNO:     {"hno", "housenumber houseno"},
		colHNS:     {"hns", ""},
		colLMK:     {"lmk", "landmark"},
		colBLD:     {"bld", "building"},
		colFLR:     {"flr", "floor"},
		colUNIT:    {"unit", ""},
		colROOM:    {"room", ""},

		colLat:     {"lat latitude", prefixedNames("lat", "latitude") + "y"},
		colLon:     {"lon long lng longitude", prefixedNames("lon", "long", "lng", "longitude") + "x"},
		colPSAP:    {"psapuri psapsipuri serviceuri sipuri", "psap psap1 primarypsap uri"},
		colBackup:  {"psap2 backuppsap psapbackup secondarypsap alternatepsap fallbackpsap", ""},
		colService: {"serviceurn", "service"},
	}[c]
	return names.exact, names.vague
}

// prefixedNames returns names such as "celllat" and "sitelat", as planning tools write them. What is nearest to a
// caller comes first.
func prefixedNames(names ...string) (headings string) {
	for _, whose := range [...]string{"cell", "antenna", "site", "gps"} {
		for _, name := range names {
			headings += whose + name + " "
		}
	}
	return headings
}

// openCelliDHeader is the header that OpenCelliD's files for single countries lack.
const openCelliDHeader = "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal"

// nameSuffix matches what headings add to a name: a note in brackets, a unit or a base.
var nameSuffix = regexp.MustCompile(`(?i)\(.*\)|\[.*\]|[ _-](hex|hexadecimal|dec|decimal|deg|degrees|dd|wgs ?84)\s*$`)

// schema is a kind of table: the range of columns that make up a row's key.
type schema struct {
	first, last column
	missingKey  func(*header) string // what is missing among them, with the remedy
	example     string               // of a header
}

// header says where each column is.
type header struct {
	schema
	titles    []string
	index     [columns]int // -1 for a column that the table lacks
	hex       [columns]bool
	duplicate error // the table has a column twice
}

func readHeader(titles []string, f schema) *header {
	h := &header{schema: f, titles: slices.Clone(titles)}
	names := make([]string, len(titles))
	for i, title := range titles {
		h.titles[i], names[i] = strings.TrimSpace(title), fold(nameSuffix.ReplaceAllString(title, ""))
	}
	for c := range columns {
		h.index[c] = -1
		if c < f.first || c > f.last && c < colLat {
			continue
		}
		exactNames, vagueNames := c.aliases()
		h.index[c] = h.findColumn(names, strings.Fields(exactNames))
		for name := range strings.FieldsSeq(vagueNames) {
			if !h.has(c) {
				h.index[c] = h.findColumn(names, []string{name})
			}
		}
		h.hex[c] = h.has(c) && strings.Contains(fold(h.title(c)), "hex")
	}
	return h
}

// findColumn returns the index of the one name that is wanted, or -1. A copy in hexadecimal beside it does not count.
func (h *header) findColumn(names, wanted []string) int {
	found := -1
	for i, name := range names {
		switch {
		case !slices.Contains(wanted, name):
		case found < 0:
			found = i
		case strings.Contains(fold(h.titles[found]), "hex") == strings.Contains(fold(h.titles[i]), "hex"):
			h.duplicate = fmt.Errorf("the columns %q and %q mean the same: rename or remove one", h.titles[found], h.titles[i])
		}
	}
	return found
}

func (h *header) has(c column) bool { return h.index[c] >= 0 }

func (h *header) title(c column) string { return h.titles[h.index[c]] }

// known returns how many columns were recognised.
func (h *header) known() (n int) {
	for c := range columns {
		if h.has(c) {
			n++
		}
	}
	return n
}

func (h *header) check() error {
	missing := h.missingKey(h)
	switch {
	case h.duplicate != nil:
		return h.duplicate
	case missing != "":
	case h.has(colLat) != h.has(colLon):
		missing = "one of the coordinates: head them lat and lon"
	case !h.has(colLat) && !h.has(colPSAP):
		missing = "an answer: add lat and lon, or psap"
	default:
		return nil
	}
	return fmt.Errorf("among the headings %q there is none for %s", h.titles, missing)
}
