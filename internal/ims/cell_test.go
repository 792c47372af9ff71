package ims_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mayday/internal/ims"
)

func TestCellsReadAsPeopleListThem(t *testing.T) {
	for _, c := range []struct{ accessType, id, want string }{
		{"3GPP-E-UTRAN-FDD", "001010001001A2D0", "E-UTRAN 001-01 TAC 1 cell 107216"},
		{"3GPP-NR-TDD", "0010100000100066C000", "NR 001-01 TAC 1 cell 6733824"},
		{"3GPP-GERAN", "31026003210703", "GERAN 310-260 LAC 801 cell 1795"},
		{"3GPP-NR", "9990100000100000000100007ED9D5A", "NR 999-01 TAC 1 cell 1 NID 00007ED9D5A"},
	} {
		if got, err := ims.ParseCell(c.accessType, c.id); err != nil || got.String() != c.want {
			t.Errorf("%s: got %v, %v; want %s", c.id, got, err, c.want)
		}
	}
}

func TestEveryLayoutOfTS24229IsReadWithoutAllocating(t *testing.T) {
	for _, layout := range []struct {
		accessTypes     string
		radio           ims.Radio
		area, cell, nid int
	}{
		{"3GPP-GERAN", ims.GERAN, 4, 4, 0},
		{"3GPP-UTRAN 3GPP-UTRAN-FDD 3GPP-UTRAN-TDD", ims.UTRAN, 4, 7, 0},
		{"3GPP-E-UTRAN 3GPP-E-UTRAN-FDD 3gpp-e-utran-tdd", ims.EUTRAN, 4, 7, 0},
		{"3GPP-E-UTRAN-FDD", ims.EUTRAN, 6, 7, 0},
		{"3GPP-NR 3GPP-NR-FDD 3GPP-NR-U-TDD", ims.NR, 6, 9, 0},
		{"3GPP-NR-TDD", ims.NR, 6, 9, 11},
	} {
		for accessType := range strings.FieldsSeq(layout.accessTypes) {
			rapid.Check(t, func(t *rapid.T) {
				want := ims.Cell{
					Radio: layout.radio,
					MCC:   rapid.StringMatching(`\d{3}`).Draw(t, "MCC"),
					MNC:   rapid.StringMatching(`\d{2,3}`).Draw(t, "MNC"),
					Area:  rapid.Uint32Range(0, 1<<(4*layout.area)-1).Draw(t, "area"),
					ID:    rapid.Uint64Range(0, 1<<(4*layout.cell)-1).Draw(t, "cell"),
					NID:   rapid.Uint64Range(0, 1<<(4*layout.nid)-1).Draw(t, "NID"),
				}
				id := fmt.Sprintf("%s%s%0*X%0*x", want.MCC, want.MNC, layout.area, want.Area, layout.cell, want.ID)
				if layout.nid > 0 {
					id += fmt.Sprintf("%011X", want.NID)
				}
				var got ims.Cell
				var err error
				allocations := testing.AllocsPerRun(5, func() { got, err = ims.ParseCell(accessType, id) })
				if got != want || err != nil || allocations > 0 {
					t.Fatalf("%s %s: got %v, %v, %v allocations; want %v", accessType, id, got, err, allocations, want)
				}
			})
		}
	}
}

func TestMalformedCellsAreRefused(t *testing.T) {
	for _, id := range []string{"", "001010001001A2D", "0010100000100066C000", "0010A0001001A2D0", "001010001001A2DG", "00101+001001A2D0"} {
		if got, err := ims.ParseCell("3GPP-E-UTRAN-FDD", id); err == nil || errors.Is(err, ims.ErrNotCellular) {
			t.Errorf("%q: got %v, %v", id, got, err)
		}
	}
	for _, accessType := range []string{"", "IEEE-802.11", "3GPP-WLAN", "3GPP-NRX", "3GPP2-1X"} {
		if got, err := ims.ParseCell(accessType, "0010100000100066C000"); !errors.Is(err, ims.ErrNotCellular) {
			t.Errorf("%q: got %v, %v", accessType, got, err)
		}
	}
}

func FuzzParseCell(f *testing.F) {
	f.Add("3GPP-E-UTRAN-FDD", "001010001001A2D0")
	f.Add("3GPP-NR", "9990100000100000000100007ED9D5A")
	f.Fuzz(func(t *testing.T, accessType, id string) {
		cell, err := ims.ParseCell(accessType, id)
		if err == nil && (!strings.HasPrefix(id, cell.MCC+cell.MNC) || cell.ID>>cell.Radio.CellBits() != 0) {
			t.Fatalf("%q gives %v", id, cell)
		}
	})
}
