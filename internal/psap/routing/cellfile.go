package routing

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"mayday/internal/base/textfile"
)

func cellForm() form {
	return form{first: colRadio, last: colGNB, lacks: cellKeyLacks, example: "radio,mcc,mnc,area,cell,lat,lon"}
}

func cellKeyLacks(h *header) string {
	switch {
	case !h.has(colPLMN) && (!h.has(colMCC) || !h.has(colMNC)):
		return "the network: add mcc and mnc"
	case !h.has(colCell) && !h.has(colECI) && !h.has(colNCI):
		return "the cell identity: head it cell, eci or nci"
	}
	return ""
}

// loadCells reads a cell table, and checks it against the areas and the cell tables that t has so far.
func (l *loader) loadCells(path string, t *Table) (*cellTable, error) {
	entries, err := readFile(path, func(text *textfile.Reader) ([]cellEntry, error) { return l.readCells(path, text) })
	if err != nil {
		return nil, err
	}
	check := l.newCheck(path, t)
	if err := check.positions(len(entries), func(i int) answer { return entries[i].answer }); err != nil {
		return nil, err
	}
	slices.SortFunc(entries, compareCells)
	if entries, err = check.repeats(entries); err != nil {
		return nil, err
	}
	check.earlierTables(entries)
	return &cellTable{path: path, entries: entries, psaps: l.psaps.lists}, nil
}

// leftOut is the fault of a row that no call could use. Public tables have some, so it does not fail the load.
type leftOut string

func (l leftOut) Error() string { return "left out because " + string(l) }

func (l *loader) readCells(path string, text io.Reader) ([]cellEntry, error) {
	sheet, err := openSheet(text, cellForm())
	if err != nil {
		return nil, err
	}
	rows := newRowReader(sheet, l.psaps, func(text string) { l.warnings.add(path, rowPlace(sheet.row), text) })
	var blocks [][]cellEntry // growing one slice would leave several times its size as garbage
	var block []cellEntry
	whyEmpty := errors.New("the table holds no cell: add a row under the headings")
	for sheet.next() {
		entry, err := rows.read()
		if reason, ok := errors.AsType[leftOut](err); ok {
			if len(blocks)+len(block) == 0 {
				whyEmpty = at(rowPlace(sheet.row), fmt.Errorf("no row is usable, and this one is %w", reason))
			}
			rows.warn(reason.Error())
			continue
		} else if err != nil {
			return nil, at(rowPlace(sheet.row), err)
		}
		if block = append(block, entry); len(block) == 1<<12 {
			blocks, block = append(blocks, block), make([]cellEntry, 0, len(block))
		}
	}
	if sheet.err != nil {
		return nil, sheet.err
	}
	entries := slices.Concat(append(blocks, block)...)
	if len(entries) == 0 {
		return nil, whyEmpty
	}
	return entries, nil
}

func rowPlace(row uint32) string { return fmt.Sprintf("row %d", row) }

// repeats drops the rows of a sorted table that repeat another, and refuses those that contradict one.
func (c rowCheck) repeats(entries []cellEntry) ([]cellEntry, error) {
	kept, first := entries[:1], 0 // first is where the rows of the current key begin
	for _, entry := range entries[1:] {
		last := &kept[len(kept)-1]
		switch {
		case entry.key != last.key:
			first = len(kept)
		case entry.area == last.area && c.sameAnswer(last.answer, entry.answer):
			continue
		case entry.area == last.area:
			return nil, at(rowPlace(max(last.row, entry.row)),
				fmt.Errorf("row %d has the same cell with another PSAP or in another area: remove one of the two", min(last.row, entry.row)))
		case !entry.key.needsArea() && !c.sameAnswer(last.answer, entry.answer):
			kept[first].disputed = true
			c.warn(entry.row, "another row has the same cell with another answer, so only the TAC or LAC tells them apart: remove the outdated row")
		}
		kept = append(kept, entry)
	}
	return kept, nil
}

func (c rowCheck) earlierTables(entries []cellEntry) {
	for _, earlier := range c.table.cells {
		text := "not used, because " + earlier.path + " comes first and has another answer for the cell: remove one of the two"
		for _, entry := range entries {
			if other := earlier.exactly(entry.key, entry.area); other != nil && !c.sameAnswer(other.answer, entry.answer) {
				c.warn(entry.row, text)
			}
		}
	}
}
