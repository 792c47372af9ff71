package routing

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"mayday/internal/ims"
)

const (
	anyRadio ims.Radio = 0              // the table does not say
	anyArea  uint32    = math.MaxUint32 // the table gives no LAC or TAC

	maxCI = 1<<16 - 1 // the largest cell identity that is unique only within its location area
)

// cellKey packs MCC, MNC, radio and cell identity. The codes are numbers, so an MNC that lost its zero still matches.
type cellKey uint64

func newCellKey(mcc, mnc uint64, radio ims.Radio, id uint64) cellKey {
	return cellKey(mcc<<49 | mnc<<39 | uint64(radio)<<36 | id)
}

func (k cellKey) radio() ims.Radio { return ims.Radio(k >> 36 & 7) }

func (k cellKey) id() uint64 { return uint64(k) & (1<<36 - 1) }

// needsArea reports whether other cells of the network may have the same identity. An ECI, an NCI, and a UTRAN
// identity that includes the RNC are unique in their PLMN (TS 23.003 19.6); a bare CI is not (4.3.1).
func (k cellKey) needsArea() bool { return k.id() <= maxCI && k.radio() < ims.EUTRAN }

// cellEntry is a row of a cell table in 32 bytes.
type cellEntry struct {
	key  cellKey
	area uint32
	answer
	disputed bool // the same identity has another answer in another area
}

func compareCells(a, b cellEntry) int {
	if a.key != b.key {
		return cmp.Compare(a.key, b.key)
	}
	return cmp.Compare(a.area, b.area)
}

// cellTable is one file's cells, sorted by key and area.
type cellTable struct {
	path    string
	entries []cellEntry
	psaps   [][]PSAP // by listID
}

// find returns the row that describes a cell best, or nil.
func (t *cellTable) find(cell ims.Cell) *cellEntry {
	mcc, mccErr := strconv.ParseUint(cell.MCC, 10, 10)
	mnc, mncErr := strconv.ParseUint(cell.MNC, 10, 10)
	if mccErr != nil || mncErr != nil || cell.ID>>cell.Radio.CellBits() != 0 {
		return nil
	}
	for _, radio := range [...]ims.Radio{cell.Radio, anyRadio} {
		key := newCellKey(mcc, mnc, radio, cell.ID)
		entry := t.exactly(key, cell.Area)
		if entry == nil && cell.Radio != ims.GERAN {
			entry = t.inAnyArea(key)
		}
		if entry == nil && cell.Radio == ims.UTRAN { // many tables leave the RNC out
			entry = t.exactly(newCellKey(mcc, mnc, radio, cell.ID&maxCI), cell.Area)
		}
		if entry != nil {
			return entry
		}
	}
	return nil
}

func (t *cellTable) exactly(key cellKey, area uint32) *cellEntry {
	if i, found := slices.BinarySearchFunc(t.entries, cellEntry{key: key, area: area}, compareCells); found {
		return &t.entries[i]
	}
	return nil
}

// inAnyArea finds a cell that the table lists without an area, or under the one it had before the network was replanned.
func (t *cellTable) inAnyArea(key cellKey) *cellEntry {
	if entry := t.exactly(key, anyArea); entry != nil || key.needsArea() {
		return entry
	}
	i, _ := slices.BinarySearchFunc(t.entries, cellEntry{key: key}, compareCells)
	if i < len(t.entries) && t.entries[i].key == key && !t.entries[i].disputed {
		return &t.entries[i]
	}
	return nil
}
