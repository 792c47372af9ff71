package routing

import (
	"errors"
	"fmt"
	"slices"

	"mayday/internal/ims/emergency"
)

var errNoDefault = errors.New("there is no default PSAP: a call without a location would have nowhere to go")

// Builder makes a [Table] of areas and rows, whatever files they came from, and checks them against each other.
// Set the areas first: the positions of rows are checked against them.
type Builder struct {
	table    *Table
	psaps    *psapLists
	warnings warnings
}

// NewBuilder starts a table with the PSAPs of last resort, of which there must be one.
func NewBuilder(defaults []PSAP) (*Builder, error) {
	if len(defaults) == 0 {
		return nil, errNoDefault
	}
	psaps := newPSAPLists(defaults)
	table := &Table{defaults: psaps.list(NoList), areas: newAreaIndex(nil), services: map[emergency.Service][]PSAP{}}
	return &Builder{table: table, psaps: psaps}, nil
}

// Finish returns the table and all warnings. The builder must not be used again.
func (b *Builder) Finish() (*Table, []Warning) {
	t := b.table
	t.hops, t.hasTel, t.lists = b.psaps.hops(), b.psaps.hasTel(), b.psaps.lists
	return t, b.warnings.list
}

// Warn adds a warning. Those with the same file and text are counted as one.
func (b *Builder) Warn(path, place, text string) { b.warnings.add(path, place, text) }

// AddList parses the URIs of PSAPs, and returns the ID by which an area or a row refers to them.
func (b *Builder) AddList(uris []string) (ListID, error) { return b.psaps.add(uris) }

// AddService gives a service and its sub-services PSAPs of their own, wherever the caller is.
func (b *Builder) AddService(service emergency.Service, psaps []PSAP) {
	b.table.services[service] = b.psaps.list(b.psaps.addParsed(psaps))
}

// AreaSpec describes an area to [Builder.SetAreas].
type AreaSpec struct {
	Name, ID    string
	File, Place string // where it was read, for warnings
	Service     emergency.Service
	PSAPs       ListID
	Shape       Shape // not empty
}

// SetAreas gives the table all its areas.
func (b *Builder) SetAreas(specs []AreaSpec) {
	areas := make([]*area, len(specs))
	for i, s := range specs {
		areas[i] = &area{name: s.Name, id: s.ID, path: s.File, place: s.Place, service: s.Service, psaps: b.psaps.list(s.PSAPs), Shape: s.Shape}
	}
	b.table.areas = newAreaIndex(areas)
	b.warnOfDuplicates(b.table.areas.ranked)
}

// AddCells adds a cell table of at least one row, and takes over the slice. Tables that were added earlier come first.
// A fault is a [*FileError] without a path.
func (b *Builder) AddCells(path string, entries []CellEntry) error {
	check := b.newValidator(path)
	if err := check.checkPositions(len(entries), func(i int) Answer { return entries[i].Answer }); err != nil {
		return err
	}
	slices.SortFunc(entries, compareCells)
	entries, err := check.dropDuplicates(entries)
	if err != nil {
		return err
	}
	check.warnOfShadowed(entries)
	b.table.cells = append(b.table.cells, &cellTable{path: path, entries: entries})
	return nil
}

// PlaceBuilder makes one table of civic addresses, access points or lines.
type PlaceBuilder struct {
	table   *placeTable
	tables  *placeTables // the earlier ones of its kind
	check   rowValidator
	answers []Answer
}

// NewPlaces starts a table for [ByCivic], [ByAccessPoint] or [ByLine]. Tables that were finished earlier come first.
func (b *Builder) NewPlaces(source Source, path string) *PlaceBuilder {
	return &PlaceBuilder{table: &placeTable{path: path, rows: map[string]Answer{}}, tables: b.table.placesBy(source), check: b.newValidator(path)}
}

// Add adds a row. It fails if an earlier row has the same key and another answer.
func (p *PlaceBuilder) Add(key PlaceKey, row Answer) error {
	p.answers = append(p.answers, row)
	filled := key.fieldMask()
	if other, repeated := p.table.rows[key.masked(filled)]; repeated {
		if !p.check.sameAnswer(other, row) {
			return fmt.Errorf("row %d is for the same callers, with another PSAP or in another area: remove one of the two", other.row)
		}
		return nil
	}
	if first, other := p.tables.find(key); first != nil && !p.check.sameAnswer(other, row) {
		p.check.warn(row.row, "not used, because "+first.path+" comes first and has another answer: list this table before it, or remove the row")
	}
	p.table.rows[key.masked(filled)] = row
	if !slices.Contains(p.table.masks, filled) {
		p.table.masks = append(p.table.masks, filled)
	}
	return nil
}

// Finish checks the rows as a whole, and adds them to the [Table].
func (p *PlaceBuilder) Finish() error {
	if len(p.answers) == 0 {
		return errors.New("the table holds no usable row: add one that says whom it is for, with a position or a PSAP")
	}
	if err := p.check.checkPositions(len(p.answers), func(i int) Answer { return p.answers[i] }); err != nil {
		return err
	}
	slices.Sort(p.table.masks)
	slices.Reverse(p.table.masks)
	*p.tables = append(*p.tables, p.table)
	return nil
}
