package routing

import (
	"errors"
	"fmt"
	"slices"

	"mayday/internal/psap/location"
)

// rowValidator finds the faults that no row shows alone.
type rowValidator struct {
	table *Table
	warn  func(row uint32, text string)
}

func (b *Builder) newValidator(path string) rowValidator {
	return rowValidator{b.table, func(row uint32, text string) { b.Warn(path, RowPlace(row), text) }}
}

// checkPositions finds swapped coordinates that are still in range, as in most of Europe: they lie in no area, but
// would if swapped back.
func (c rowValidator) checkPositions(count int, answerAt func(int) Answer) error {
	const swap = "the position lies in no area, but would with latitude and longitude swapped: "
	const enough = 50_000 // so many rows within areas show that the order is right, and looking up more takes long
	var inside, elsewhere int
	var outside, swapped []uint32
	for i := range count {
		entry := answerAt(i)
		switch p := entry.position(); {
		case p == location.Point{}, inside == enough: // a row with a PSAP counts too: its position goes to that PSAP
		case c.table.areas.covers(p):
			inside++
		case c.table.areas.covers(location.Point{Lat: p.Lon, Lon: p.Lat}):
			swapped = append(swapped, entry.row)
		case entry.psaps != NoList:
			elsewhere++
		default:
			outside = append(outside, entry.row)
		}
	}
	if inside == 0 && len(swapped) > len(outside)+elsewhere {
		return &FileError{Place: RowPlace(swapped[0]), Err: errors.New(swap + "swap the two headings, or the coordinates of the area file")}
	}
	for _, row := range swapped {
		c.warn(row, swap+"check their order")
	}
	if inside == 0 {
		for _, row := range outside {
			c.warn(row, "no position in this table lies in an area, so calls get the default PSAP: add areas, or a psap column")
		}
	}
	return nil
}

// sameAnswer reports whether two rows route every call alike. Their positions need not be equal, since two measurements
// of one mast never are.
func (c rowValidator) sameAnswer(a, b Answer) bool {
	if a.psaps != NoList || b.psaps != NoList {
		return a.psaps == b.psaps
	}
	return slices.Equal(c.table.areas.around(a.position()), c.table.areas.around(b.position()))
}

// dropDuplicates drops the rows of a sorted table that repeat another, and refuses those that contradict one.
func (c rowValidator) dropDuplicates(entries []CellEntry) ([]CellEntry, error) {
	kept, first := entries[:1], 0 // first is where the rows of the current key begin
	for _, entry := range entries[1:] {
		last := &kept[len(kept)-1]
		switch {
		case entry.Key != last.Key:
			first = len(kept)
		case entry.Area == last.Area && c.sameAnswer(last.Answer, entry.Answer):
			continue
		case entry.Area == last.Area:
			return nil, &FileError{Place: RowPlace(max(last.row, entry.row)),
				Err: fmt.Errorf("row %d has the same cell with another PSAP or in another area: remove one of the two", min(last.row, entry.row))}
		case !entry.Key.NeedsArea() && !c.sameAnswer(last.Answer, entry.Answer):
			kept[first].ambiguous = true
			c.warn(entry.row, "another row has the same cell with another answer, so only the TAC or LAC tells them apart: remove the outdated row")
		}
		kept = append(kept, entry)
	}
	return kept, nil
}

func (c rowValidator) warnOfShadowed(entries []CellEntry) {
	for _, earlier := range c.table.cells {
		text := "not used, because " + earlier.path + " comes first and has another answer for the cell: remove one of the two"
		for _, entry := range entries {
			if other := earlier.findExact(entry.Key, entry.Area); other != nil && !c.sameAnswer(other.Answer, entry.Answer) {
				c.warn(entry.row, text)
			}
		}
	}
}

// warnOfDuplicates finds areas with the same outline and service but other PSAPs. Sorting has made them neighbours.
func (b *Builder) warnOfDuplicates(ranked []*area) {
	for i := 1; i < len(ranked); i++ {
		first, duplicate := ranked[i-1], ranked[i]
		samePlace := first.size == duplicate.size && first.parts[0].bound == duplicate.parts[0].bound
		if samePlace && first.service == duplicate.service && !slices.Equal(first.psaps, duplicate.psaps) {
			b.Warn(duplicate.path, duplicate.place, "never used, because an earlier feature in "+first.path+
				" has the same outline and service: to have a second PSAP, list both under psap")
		}
	}
}
