// Package check shows what a configuration amounts to, where it is weak, and what a change to it would do.
package check

import (
	"fmt"
	"slices"
	"strings"

	"mayday/internal/config"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/routing"
)

// Report is what a valid configuration amounts to. Its fields are part of Mayday's public surface.
type Report struct {
	Roles    []string `json:"roles"`
	Areas    int      `json:"areas"`
	Cells    int      `json:"cells"`
	Warnings []string `json:"warnings"`

	Lists []List `json:"lists"`
	// Collisions has each number that means different services in different lists. The first meaning wins.
	Collisions [][]Number `json:"collisions"`
	// ForeignNumbers are the partners' numbers that the local list lacks: ordinary numbers here, and emergencies for some callers.
	ForeignNumbers []Number `json:"foreign_numbers"`

	Overlaps      Found[Overlap] `json:"overlaps"`
	CellsInNoArea Found[Cell]    `json:"cells_in_no_area"`
	NoFallback    Found[string]  `json:"no_fallback"`

	Changes *Changes `json:"changes,omitempty"`
}

// Found is a count, with the first of what was counted.
type Found[T any] struct {
	Count int `json:"count"`
	First []T `json:"first"`
}

const maxListed = 1000

func none[T any]() Found[T] { return Found[T]{First: []T{}} }

// add makes the item only if it is listed, since there may be a million.
func (f *Found[T]) add(item func() T) {
	f.Count++
	if len(f.First) < maxListed {
		f.First = append(f.First, item())
	}
}

// List is the effective numbers of the own network or of a partner.
type List struct {
	Name    string   `json:"name"`
	Numbers []Number `json:"numbers"`
}

// Number is what a number means in one list.
type Number struct {
	Number  string            `json:"number"`
	Service emergency.Service `json:"service"`
	List    string            `json:"list"`
}

// Overlap is two areas that share ground. The winner gets the calls from there.
type Overlap struct {
	Service emergency.Service `json:"service"`
	Winner  string            `json:"winner"`
	Loser   string            `json:"loser"`
}

// Cell is a row of a cell table.
type Cell struct {
	Cell string `json:"cell"`
	File string `json:"file"`
	Row  int    `json:"row"`
}

// Examine reports on a configuration.
func Examine(c *config.Config) *Report {
	r := &Report{
		Roles: c.Roles(), Warnings: []string{}, Collisions: [][]Number{}, ForeignNumbers: []Number{},
		Overlaps: none[Overlap](), CellsInNoArea: none[Cell](), NoFallback: none[string](),
	}
	for _, warning := range c.Warnings {
		r.Warnings = append(r.Warnings, warning.Error())
	}
	r.examineNumbers(c.Lists)
	if c.Routes != nil {
		r.examineRoutes(c.Routes)
	}
	r.examineNextHops(c)
	return r
}

func (r *Report) examineNumbers(lists *emergency.Lists) {
	for _, network := range lists.Networks() {
		r.Lists = append(r.Lists, List{network.Name, numbersOf(network.Numbers)})
	}
	for _, meanings := range lists.Collisions() {
		r.Collisions = append(r.Collisions, numbersOf(meanings))
	}
	for _, n := range numbersOf(lists.All().Numbers()) {
		if n.List != emergency.LocalList {
			r.ForeignNumbers = append(r.ForeignNumbers, n)
		}
	}
}

func numbersOf(matches []emergency.Match) []Number {
	numbers := make([]Number, len(matches))
	for i, m := range matches {
		numbers[i] = Number{m.Number, m.Service, m.List}
	}
	return numbers
}

func (r *Report) examineRoutes(table *routing.Table) {
	r.Areas, r.Cells = table.Size()
	for winner, loser := range table.Overlaps() {
		r.Overlaps.add(func() Overlap { return Overlap{winner.Service, winner.Name, loser.Name} })
	}
	for row := range table.Cells() {
		if table.Route(routing.Query{Cell: row.Cell}).CellInNoArea {
			r.CellsInNoArea.add(func() Cell { return cellOf(row) })
		}
	}
	for i, psaps := range table.Lists() {
		if slices.ContainsFunc(psaps, func(p routing.PSAP) bool { return p.Hop.Host != psaps[0].Hop.Host }) {
			continue
		}
		r.NoFallback.add(func() string {
			switch {
			case i == 0 && len(psaps) == 1:
				return fmt.Sprintf("routing.default has only %s", psaps[0].URI)
			case psaps[0].Tel:
				return fmt.Sprintf("%s and all after it are on the PSTN", psaps[0].URI)
			}
			return fmt.Sprintf("%s and all after it are on one host", psaps[0].URI)
		})
	}
}

func cellOf(row routing.CellRow) Cell {
	name := strings.NewReplacer("unknown radio ", "", fmt.Sprint(" TAC ", routing.AnyArea), "", fmt.Sprint(" LAC ", routing.AnyArea), "")
	return Cell{name.Replace(row.Cell.String()), row.File, row.Row}
}

func (r *Report) examineNextHops(c *config.Config) {
	single := func(key string, count int) {
		if count == 1 {
			r.NoFallback.add(func() string { return key + " has only one entry" })
		}
	}
	if c.PCSCF != nil {
		single("pcscf.ecscf", len(c.PCSCF.Policy.ECSCFs))
	}
	if c.ECSCF != nil {
		single("ecscf.bgcf", len(c.ECSCF.Policy.BGCFs))
		single("ecscf.ibcf", len(c.ECSCF.Policy.IBCFs))
	}
}
