package load

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/ims"
	"mayday/internal/psap/routing"
)

const cellHeader = "radio,mcc,mnc,area,cell,lat,lon,psap\n"

func TestCellTablesAsSpreadsheetsSaveThem(t *testing.T) {
	// Each holds LTE cell 107216 of 232-01, which is 0x1A2D0 and cell 208 of eNB 418, in Vienna.
	for name, content := range map[string]string{
		"plain":             cellHeader + "LTE,232,01,5,107216,48.2,16.4,",
		"German Excel":      "sep=;\r\nZellen, Stand März;;\r\n;;\r\nMCC;MNC;TAC;Cell ID;Latitude;Longitude;Ort\r\n232;1;5;107.216;48,2;16,4;D\xf6bling\r\n;;;;;;\r\n",
		"tabs":              "\ufeffnote\tRAT\tmcc\tmnc\tCell_Id\tLat (°N)\tlng\n\t4G\t232\t001\t107216\t48.2\t16.4\n",
		"OpenCelliD":        openCelliDHeader + "\nLTE,232,1,5,107216,,16.4,48.2,37,7,1,1282569574,1300175362,0\n",
		"without a header":  "LTE,232,1,5,107216,,16.4,48.2,37,7,1,1282569574,1300175362,0\n",
		"pandas":            ",mcc,mnc,eci,y,x,psap\n0,232.0,1.0,107216.0,48.2,16.4,NaN\n",
		"kept as text":      "mcc,mnc,eci,lat,lon\n'232,\"=\"\"01\"\"\",\"107,216\",\"48,2\",\"16,4\"\n",
		"hexadecimal":       "PLMN,TAC (hex),ECI (hex),ECI,lat,lon\n232-01,0005,001A2D0,107216,48.2,16.4\n",
		"0x":                "plmn, eci, lat, lon\n23201, 0x1a2d0, 48.2, 16.4\n",
		"PLMN without zero": "plmn,eci,lat,lon\n232-1,107216,48.2,16.4\n2321,107216,48.2,16.4\n23201.0,107216,48.2,16.4\n",
		"planning tool":     "MCC;MNC;ECI;Site Latitude;Site Longitude\n232;1;107216;48,2;16,4\n",
		"cell before site":  "plmn,eci,site_lat,site_lon,cell_lat,cell_lon\n23201,107216,47.2,15.4,48.2,16.4\n",
		"eNB and cell":      "MCC|MNC|eNodeB ID|Cell ID|Lat|Long\n232|01|418|208|48°12'0\"N|16°24'0\"E\n",
		"cell is a name":    "cell,mcc,mnc,eci,lat,lon\n#12,232,01,107216,48.2,16.4\n",
		"psap":              "mcc,mnc,cell,PSAP URI\n232,01,107216,<sip:vienna@127.0.0.1>\n",
		"comments and sums": cellHeader + "# moved\n#LTE,232,01,5,107216,47.2,15.4,\nLTE,232,01,5,107216,48.2,16.4\n" + cellHeader + "Total,232,1,5,107216,48.2,16.4,\n",
		"surveyed twice":    cellHeader + "LTE,232,01,5,107216,48.2,16.4,\nLTE,232,1,5,107216,48.21,16.41,\n",
		"note of two lines": "mcc,mnc,eci,lat,lon,note\n232,01,107216,48.2,16.4,\"roof,\nnorth\"\n",
	} {
		t.Run(name, func(t *testing.T) {
			table := load(t, cellSettings(t, content))
			_, cells := table.Size()
			if got := users(table.Route(inCell(ims.EUTRAN, 5, 107216))); got != "vienna" || cells != 1 {
				t.Errorf("got %s from %d cells", got, cells)
			}
		})
	}
}

func TestATestNetworksPLMNIsReadWithoutItsZeros(t *testing.T) {
	for plmn, mnc := range map[string]string{"00101": "01", "101": "01", "101.0": "01", "1-1": "01", "001/1": "01", "1001": "001", "1123": "123"} {
		table := load(t, cellSettings(t, "plmn,eci,lat,lon\n"+plmn+",7,48.2,16.4\n"))
		if got := users(table.Route(routing.Query{Cell: ims.Cell{Radio: ims.EUTRAN, MCC: "001", MNC: mnc, ID: 7}})); got != "vienna" {
			t.Errorf("%s: got %s", plmn, got)
		}
	}
}

func TestACellIsMatchedByWhatMakesItUnique(t *testing.T) {
	table := load(t, cellSettings(t, "radio,mcc,mnc,area,rnc,cell,psap,backup psap\n"+strings.ReplaceAll(`GSM,232,01,1,,7,sip:gsm1@
GSM,232,01,2,,7,sip:gsm2@
UMTS,232,01,1,,86355,sip:long@
UMTS,232,01,1,,9,sip:short@
UMTS,232,01,1,3,9,sip:rnc@
LTE,232,01,1,,7,sip:lte@,sip:spare@
LTE,232,02,1,,8,sip:other@
LTE,232,01,1,,99,sip:old@
LTE,232,01,2,,99,sip:new@
NR,232,01,,,68719476735,sip:nr@
,232,01,4,,44,sip:any@
`, "@", "@127.0.0.1")), "row 10: another row has the same cell")
	for _, c := range []struct {
		radio ims.Radio
		area  uint32
		id    uint64
		want  string
	}{
		{ims.GERAN, 1, 7, "gsm1"},
		{ims.GERAN, 2, 7, "gsm2"},
		{ims.GERAN, 3, 7, "default"},
		{ims.UTRAN, 9, 86355, "long"},
		{ims.UTRAN, 1, 5<<16 | 9, "short"},
		{ims.UTRAN, 2, 5<<16 | 9, "default"},
		{ims.UTRAN, 1, 3<<16 | 9, "rnc"},
		{ims.EUTRAN, 1, 7, "lte spare"},
		{ims.EUTRAN, 9, 7, "lte spare"},
		{ims.EUTRAN, 1, 8, "default"},
		{ims.EUTRAN, 1, 99, "old"},
		{ims.EUTRAN, 2, 99, "new"},
		{ims.EUTRAN, 3, 99, "default"},
		{ims.NR, 1, 7, "default"},
		{ims.NR, 1<<24 - 1, 1<<36 - 1, "nr"},
		{ims.NR, 4, 44, "any"},
		{ims.EUTRAN, 5, 44, "default"},
	} {
		if got := users(table.Route(inCell(c.radio, c.area, c.id))); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestEveryRowIsFoundWhateverTheOrderOfColumns(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		order, delimiter := rapid.Permutation([]int{0, 1, 2, 3, 4, 5}).Draw(rt, "columns"), rapid.SampledFrom([]string{",", ";", "\t"}).Draw(rt, "delimiter")
		var content strings.Builder
		addRow := func(fields ...string) {
			for _, i := range order {
				content.WriteString(fields[i] + delimiter)
			}
			content.WriteString("\n")
		}
		addRow("Radio", "MCC", "net", "area", "CellID", "psap")
		// Two rows with one identity could contradict each other.
		cells := rapid.SliceOfNDistinct(rapid.Custom(drawCell), 10, 60, func(c ims.Cell) uint64 { return c.ID }).Draw(rt, "cells")
		for i, c := range cells {
			mcc, _ := strconv.Atoi(c.MCC)
			mnc, _ := strconv.Atoi(c.MNC)
			addRow(c.Radio.String(), fmt.Sprint(mcc), fmt.Sprint(mnc), fmt.Sprint(c.Area), fmt.Sprint(c.ID), fmt.Sprintf("sip:%d@127.0.0.1", i))
		}
		table := load(rt, cellSettings(t, content.String()))
		for i, cell := range cells {
			if got := users(table.Route(routing.Query{Cell: cell})); got != fmt.Sprint(i) {
				rt.Fatalf("%v: got %s, want %d", cell, got, i)
			}
		}
	})
}

func TestFaultyCellTablesNameRowAndCause(t *testing.T) {
	const good = cellHeader + "LTE,232,01,5,1,48.2,16.4,\n"
	for _, c := range []struct{ content, place, cause string }{
		{good + "LTE,232,1,5,1,47.2,15.4,", "row 3", "row 2 has the same cell"},
		{good + "\nLTE,232,01,5,1,48.2,16.4,sip:a@127.0.0.1", "row 4", "row 2 has the same cell"},
		{cellHeader + "LTE,232,01,5,1,16.4,48.2,", "row 2", "swap the two headings"},
		{cellHeader + "LTE,232,01,5,1,16.4,48.2,sip:a@127.0.0.1", "row 2", "swap the two headings"},
		{"plmn,eci,lat,lon\n23.201,1,48.2,16.4", "row 2", "three digits"},
		{good + "LTE,232,01,5,2,-101.3,39.5,", "row 3", "swapped"},
		{good + "LTE,232,01,5,2,483000,625000,", "row 3", "projected"},
		{good + "LTE,232,01,5,2,48,2,16,4,", "row 3", "more fields than the header"},
		{"mcc,mnc,eci,lat,lon,a,b\n232,01,1,48,2,16,4,,", "row 2", "more fields than the header"},
		{good + "LTE,232,01,5,2,48.2,,", "row 3", "only one of lat and lon"},
		{good + "LTE,232,01,5,1A2D0,48.2,16.4,", "row 3", `cell "1A2D0" is not decimal`},
		{good + "NR,232,01,5,6.87195E+10,48.2,16.4,", "row 3", "rounded by a spreadsheet"},
		{good + "LTE,232,01,5,1.000,48.2,16.4,", "row 3", "thousands or decimals"},
		{good + "LTE,232,01,5,2.5,48.2,16.4,", "row 3", "not a whole number"},
		{good + "LTE,,,5,2,48.2,16.4,", "row 3", "MCC or MNC is missing"},
		{good + "LTE,23201,1,5,2,48.2,16.4,", "row 3", "more than three digits"},
		{good + "GSM,232,01,,2,48.2,16.4,", "row 3", "no LAC"},
		{good + "WiMAX,232,01,5,2,48.2,16.4,", "row 3", "not a known radio"},
		{good + "LTE,232,01,5,2,,,Vienna", "row 3", "not a SIP URI"},
		{"mcc,mnc,eci,lat,lon,note\n232,01,1,48.2,16.4,\"roof\n232,01,2,48.2,16.4,\n", "row 2", "quotation mark"},
		{"mcc,mnc,gnb id,cell id,lat,lon\n232,01,411,1,48.2,16.4", "row 2", "add an nci column"},
		{"mcc,mnc,eci,psap,service\n232,01,1,sip:a@127.0.0.1,urn:service:sos.fire", "row 2", "all calls from there"},
		{"Cells\nmcc,mnc,eci,site\n232,01,1,a", "row 2", "add lat and lon, or psap"},
		{"eci,lat,lon\n1,48.2,16.4", "row 1", "add mcc and mnc"},
		{"mcc,mnc,eci,lat,latitude,lon\n", "row 1", `"lat" and "latitude"`},
		{cellHeader + "LTE,232,01,5,1,,,", "row 2", "neither a position nor a PSAP"},
		{cellHeader, "", "no cell"},
		{"232,01,1,48.2,16.4", "", "no row of headings"},
		{"PK\x03\x04", "", "save the sheet as CSV"},
	} {
		settings := cellSettings(t, c.content)
		checkRefusal(t, settings, settings.Cells[0], c.place, c.cause)
	}
}

func TestDoubtfulRowsAreReportedAndTheRestIsUsed(t *testing.T) {
	const good = cellHeader + "LTE,232,01,5,1,48.2,16.4,\n"
	for want, more := range map[string][]string{
		"row 3 and 1 more: left out because its radio":  {good + "CDMA,310,4183,5,2,48.2,16.4,\nCDMA,310,4183,5,3,48.2,16.4,"},
		"too large for its radio":                       {good + "GSM,232,01,5,65536,48.2,16.4,"},
		"its position is 0, 0":                          {good + "LTE,232,01,5,2,0,0,"},
		"row 3: its PSAP is used, but not its position": {good + "LTE,232,01,5,2,483000,625000,sip:a@127.0.0.1"},
		"it names no cell":                              {good + "Source: planning"},
		"row 3: the position lies in no area":           {good + "LTE,232,01,5,2,16.4,48.2,"},
		"read as decimal":                               {good + "LTE,232,01,5,0000101,48.2,16.4,"},
		"comes first and has another answer":            {good, cellHeader + "LTE,232,01,5,1,47.2,15.4,"},
		"no position in this table lies in an area":     {good, cellHeader + "LTE,232,01,5,2,40,5,"},
	} {
		if got := users(load(t, cellSettings(t, more...), want).Route(inCell(ims.EUTRAN, 5, 1))); got != "vienna" {
			t.Errorf("%s: got %s", want, got)
		}
	}
}

func FuzzCellTable(f *testing.F) {
	f.Add(cellHeader + "LTE,232,01,5,107216,48.2,16.4,\nGSM,232,1,0x5,7.0,,,sip:a@127.0.0.1\n")
	f.Add("Title\nPLMN;eNB ID;Cell ID (hex);Lat;Lon\n232-01;418;D0;48°12'N;\"16,4\"\n")
	f.Fuzz(func(t *testing.T, content string) {
		l := newLoader(t)
		entries, _ := l.readCellRows("cells.csv", strings.NewReader(content))
		if len(entries) == 0 || l.builder.AddCells("cells.csv", entries) != nil {
			return
		}
		table, _ := l.builder.Finish()
		for row := range table.Cells() {
			if row.Cell.Radio > ims.NR || math.Abs(table.Route(routing.Query{Cell: row.Cell}).Place.Lat) > 90 {
				t.Fatalf("accepted %+v", row)
			}
		}
	})
}

func drawCell(t *rapid.T) ims.Cell {
	radio := rapid.SampledFrom([]ims.Radio{ims.GERAN, ims.UTRAN, ims.EUTRAN, ims.NR}).Draw(t, "radio")
	return ims.Cell{
		Radio: radio, MCC: rapid.StringMatching(`\d{3}`).Draw(t, "MCC"), MNC: rapid.StringMatching(`\d{2,3}`).Draw(t, "MNC"),
		Area: rapid.Uint32Range(0, 1<<16-1).Draw(t, "area"), ID: rapid.Uint64Range(0, 1<<radio.CellBits()-1).Draw(t, "cell"),
	}
}
