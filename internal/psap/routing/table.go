// Package routing turns a caller's position, address, cell, access point or line, and the service asked for, into an ordered list of PSAPs
// (TS 24.229 5.11.2). Package load reads the operator's areas and tables into it.
package routing

import (
	"slices"

	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
)

// Table holds the areas and tables of one configuration. It never changes, so it is safe for concurrent use.
type Table struct {
	defaults                   []PSAP
	areas                      *areaIndex
	cells                      []*cellTable
	services                   map[emergency.Service][]PSAP
	civic, accessPoints, lines placeTables
	hops                       []sip.Hop
	hasTel                     bool
	lists                      [][]PSAP
}

// Hops returns every distinct next hop that Route can name, the default's first. A telephone number has none.
func (t *Table) Hops() []sip.Hop { return slices.Clone(t.hops) }

// HasTel reports whether any PSAP is a telephone number.
func (t *Table) HasTel() bool { return t.hasTel }

// Size returns how many areas and cells the table holds.
func (t *Table) Size() (areas, cells int) {
	for _, table := range t.cells {
		cells += len(table.entries)
	}
	return len(t.areas.ranked), cells
}
