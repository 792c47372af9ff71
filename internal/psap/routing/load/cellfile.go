package load

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"mayday/internal/base/textfile"
	"mayday/internal/psap/routing"
)

func cellSchema() schema {
	return schema{first: colRadio, last: colGNB, missingKey: missingCellKey, example: "radio,mcc,mnc,area,cell,lat,lon"}
}

func missingCellKey(h *header) string {
	switch {
	case !h.has(colPLMN) && (!h.has(colMCC) || !h.has(colMNC)):
		return "the network: add mcc and mnc"
	case !h.has(colCell) && !h.has(colECI) && !h.has(colNCI):
		return "the cell identity: head it cell, eci or nci"
	}
	return ""
}

func (l *loader) readCells(path string, text *textfile.Reader) error {
	entries, err := l.readCellRows(path, text)
	if err != nil {
		return err
	}
	return l.builder.AddCells(path, entries)
}

func (l *loader) readCellRows(path string, text io.Reader) ([]routing.CellEntry, error) {
	file, err := openCSV(text, cellSchema())
	if err != nil {
		return nil, err
	}
	rows := l.newRowReader(path, file)
	var blocks [][]routing.CellEntry // growing one slice would leave several times its size as garbage
	var block []routing.CellEntry
	whyEmpty := errors.New("the table holds no cell: add a row under the headings")
	for file.next() {
		entry, err := rows.read()
		if reason, ok := errors.AsType[skipReason](err); ok {
			if len(blocks)+len(block) == 0 {
				whyEmpty = at(routing.RowPlace(file.row), fmt.Errorf("no row is usable, and this one is %w", reason))
			}
			rows.warn(reason.Error())
			continue
		} else if err != nil {
			return nil, at(routing.RowPlace(file.row), err)
		}
		block = append(block, entry)
		if len(block) == 1<<12 {
			blocks, block = append(blocks, block), make([]routing.CellEntry, 0, len(block))
		}
	}
	if file.err != nil {
		return nil, file.err
	}
	entries := slices.Concat(append(blocks, block)...)
	if len(entries) == 0 {
		return nil, whyEmpty
	}
	return entries, nil
}
