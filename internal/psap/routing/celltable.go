package routing

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"mayday/internal/ims"
)

// What a row has for a radio, or for a LAC or TAC, that its table does not give.
const (
	AnyRadio ims.Radio = 0
	AnyArea  uint32    = math.MaxUint32
)

const maxCI = 1<<16 - 1 // the largest cell identity that is unique only within its location area

// CellKey packs MCC, MNC, radio and cell identity. The codes are numbers, so an MNC that lost its zero still matches.
type CellKey uint64

// NewCellKey returns the key of a cell. The codes must be below 1000, and the identity must fit its radio.
func NewCellKey(mcc, mnc uint64, radio ims.Radio, id uint64) CellKey {
	return CellKey(mcc<<49 | mnc<<39 | uint64(radio)<<36 | id)
}

// Radio returns the cell's radio, or [AnyRadio].
func (k CellKey) Radio() ims.Radio { return ims.Radio(k >> 36 & 7) }

func (k CellKey) id() uint64 { return uint64(k) & (1<<36 - 1) }

// NeedsArea reports whether other cells of the network may have the same identity. An ECI, an NCI, and a UTRAN
// identity that includes the RNC are unique in their PLMN (TS 23.003 19.6); a bare CI is not (4.3.1).
func (k CellKey) NeedsArea() bool { return k.id() <= maxCI && k.Radio() < ims.EUTRAN }

// CellEntry is a row of a cell table in 32 bytes.
type CellEntry struct {
	Key  CellKey
	Area uint32
	Answer
	ambiguous bool // the same identity has another answer in another area
}

func compareCells(a, b CellEntry) int {
	if a.Key != b.Key {
		return cmp.Compare(a.Key, b.Key)
	}
	return cmp.Compare(a.Area, b.Area)
}

// cellTable is one file's cells, sorted by key and area.
type cellTable struct {
	path    string
	entries []CellEntry
}

// find returns the row that describes a cell best, or nil.
func (t *cellTable) find(cell ims.Cell) *CellEntry {
	mcc, mccErr := strconv.ParseUint(cell.MCC, 10, 10)
	mnc, mncErr := strconv.ParseUint(cell.MNC, 10, 10)
	if mccErr != nil || mncErr != nil || cell.ID>>cell.Radio.CellBits() != 0 {
		return nil
	}
	for _, radio := range [...]ims.Radio{cell.Radio, AnyRadio} {
		key := NewCellKey(mcc, mnc, radio, cell.ID)
		entry := t.findExact(key, cell.Area)
		if entry == nil && cell.Radio != ims.GERAN {
			entry = t.inAnyArea(key)
		}
		if entry == nil && cell.Radio == ims.UTRAN { // many tables leave the RNC out
			entry = t.findExact(NewCellKey(mcc, mnc, radio, cell.ID&maxCI), cell.Area)
		}
		if entry != nil {
			return entry
		}
	}
	return nil
}

func (t *cellTable) findExact(key CellKey, area uint32) *CellEntry {
	if i, found := slices.BinarySearchFunc(t.entries, CellEntry{Key: key, Area: area}, compareCells); found {
		return &t.entries[i]
	}
	return nil
}

// inAnyArea finds a cell that the table lists without an area, or under the one it had before the network was replanned.
func (t *cellTable) inAnyArea(key CellKey) *CellEntry {
	if entry := t.findExact(key, AnyArea); entry != nil || key.NeedsArea() {
		return entry
	}
	i, _ := slices.BinarySearchFunc(t.entries, CellEntry{Key: key}, compareCells)
	if i < len(t.entries) && t.entries[i].Key == key && !t.entries[i].ambiguous {
		return &t.entries[i]
	}
	return nil
}
