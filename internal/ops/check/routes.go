package check

import (
	"slices"

	"mayday/internal/config"
	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/finder"
	"mayday/internal/psap/routing"
)

// tables is the routing of two configurations.
type tables struct {
	old, next               *routing.Table
	oldSources, nextSources []finder.Source
	services                []emergency.Service
	sameDefault             bool
}

func (c *Changes) compareRoutes(old, next *config.Config) {
	services := slices.Concat(old.Routes.Services(), next.Routes.Services())
	slices.Sort(services)
	t := &tables{old: old.Routes, next: next.Routes, oldSources: sourcesOf(old), nextSources: sourcesOf(next), services: slices.Compact(services)}
	for _, service := range t.services {
		before, after := t.old.Route(routing.Query{Service: service}), t.next.Route(routing.Query{Service: service})
		if !slices.Equal(before.PSAPs, after.PSAPs) && (service == emergency.SOS || before.ByService || after.ByService) {
			c.Defaults = append(c.Defaults, rerouting(service, before, after))
		}
	}
	t.sameDefault = len(c.Defaults) == 0
	c.compareAreas(t)
	c.compareCells(t)
	c.comparePlaces(t)
}

func sourcesOf(c *config.Config) []finder.Source {
	if c.Finder.Sources == nil {
		return finder.DefaultSources()
	}
	return c.Finder.Sources
}

// router returns a table's route for one place.
type router func(*routing.Table, emergency.Service) routing.Result

func byQuery(q routing.Query) router {
	return func(table *routing.Table, service emergency.Service) routing.Result {
		q.Service = service
		return table.Route(q)
	}
}

// answers returns the old and the new route. A configuration that does not use the source routes as if it had no
// location.
func (t *tables) answers(source finder.Source, route router, service emergency.Service) (old, next routing.Result) {
	switch wasUsed, isUsed := slices.Contains(t.oldSources, source), slices.Contains(t.nextSources, source); {
	case wasUsed && !isUsed:
		return route(t.old, service), t.next.Route(routing.Query{Service: service})
	case isUsed && !wasUsed:
		return t.old.Route(routing.Query{Service: service}), route(t.next, service)
	}
	return route(t.old, service), route(t.next, service)
}

// differ compares the PSAPs without the default's, so that a new default is reported once and not for every place.
func (t *tables) differ(old, next routing.Result) bool {
	return !slices.Equal(old.PSAPs, next.PSAPs) && (t.sameDefault || !slices.Equal(t.old.Own(old), t.next.Own(next)))
}

// firstChange returns the change for the first service that has one.
func (t *tables) firstChange(source finder.Source, route router) (Rerouting, bool) {
	for _, service := range t.services {
		if old, next := t.answers(source, route, service); t.differ(old, next) {
			return rerouting(service, old, next), true
		}
	}
	return Rerouting{}, false
}

func rerouting(service emergency.Service, old, next routing.Result) Rerouting {
	return Rerouting{service, urisOf(old.PSAPs), urisOf(next.PSAPs)}
}

func urisOf(psaps []routing.PSAP) []string {
	uris := make([]string, len(psaps))
	for i, psap := range psaps {
		uris[i] = psap.URI
	}
	return uris
}

func (c *Changes) compareAreas(t *tables) {
	reported := map[[2]string]bool{}
	for _, area := range slices.Concat(t.next.Areas(), t.old.Areas()) {
		for point := range area.Samples() {
			old, next := t.answers(finder.Position, byQuery(routing.Query{Position: &point}), area.Service)
			name := nameOfChange(area, old, next)
			if key := [2]string{name, string(area.Service)}; name != "" && !reported[key] && t.differ(old, next) {
				c.Areas.add(func() AreaChange { return AreaChange{name, point.Lat, point.Lon, rerouting(area.Service, old, next)} })
				reported[key] = true
			}
		}
	}
}

// nameOfChange returns the area that answers at one of an area's samples, or "" if none of that service does.
func nameOfChange(sampled routing.Area, old, next routing.Result) string {
	switch {
	case old.Area == sampled.Name || next.Area == sampled.Name:
		return sampled.Name
	case next.Area != "" && next.Service == sampled.Service:
		return next.Area
	case old.Service == sampled.Service:
		return old.Area
	}
	return ""
}

func (c *Changes) compareCells(t *tables) {
	compare := func(row routing.CellRow) {
		if change, ok := t.firstChange(finder.Cell, byQuery(routing.Query{Cell: row.Cell})); ok {
			c.Cells.add(func() CellChange { return CellChange{cellOf(row), change} })
		}
	}
	for row := range t.next.Cells() {
		row.Cell, _ = withRadioFrom(t.old, row.Cell)
		compare(row)
	}
	for row := range t.old.Cells() {
		if _, kept := withRadioFrom(t.next, row.Cell); !kept {
			compare(row)
		}
	}
}

// withRadioFrom fills in a cell's radio from a table, if the cell's own table left it out. Every real call names a
// radio.
func withRadioFrom(table *routing.Table, cell ims.Cell) (ims.Cell, bool) {
	for _, radio := range [...]ims.Radio{cell.Radio, ims.EUTRAN, ims.NR, ims.UTRAN, ims.GERAN} {
		guess := cell
		guess.Radio = radio
		if (cell.Radio == 0 || radio == cell.Radio) && !table.Route(routing.Query{Cell: guess}).CellUnknown {
			return guess, true
		}
	}
	return cell, false
}

func (c *Changes) comparePlaces(t *tables) {
	sources := map[routing.Source]finder.Source{routing.ByCivic: finder.Civic, routing.ByAccessPoint: finder.AccessPoint, routing.ByLine: finder.Line}
	seen := map[routing.PlaceRow]bool{}
	for _, row := range slices.Concat(t.next.Places(), t.old.Places()) {
		place := routing.PlaceRow{Source: row.Source, Key: row.Key}
		route := func(table *routing.Table, service emergency.Service) routing.Result {
			return table.RoutePlace(place, service)
		}
		if change, ok := t.firstChange(sources[row.Source], route); ok && !seen[place] {
			c.Places.add(func() PlaceChange { return PlaceChange{row.Name(), row.File, row.Row, change} })
			seen[place] = true
		}
	}
}
