package routing

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
)

const unitsPerDegree = 1e7 // about a centimetre

const (
	errNoAnswer  leftOut = "it has neither a position nor a PSAP: add one"
	errNullPlace leftOut = "its position is 0, 0: give the real one"
)

// answer is what a row of any table says: PSAPs, a position, or both. The PSAPs then decide the route.
type answer struct {
	lat, lon int32
	psaps    listID
	row      uint32
}

func (a answer) position() location.Point {
	return location.Point{Lat: float64(a.lat) / unitsPerDegree, Lon: float64(a.lon) / unitsPerDegree}
}

func (r *rowReader) answer() (answer, error) {
	psaps, err := r.psapList()
	if err != nil {
		return answer{}, err
	}
	p, err := r.position()
	if err != nil && psaps == noList {
		return answer{}, err
	} else if err != nil && !errors.As(err, new(leftOut)) {
		r.warn("its PSAP is used, but not its position, which is incomplete or not in degrees: correct or remove it")
	}
	return answer{int32(math.Round(p.Lat * unitsPerDegree)), int32(math.Round(p.Lon * unitsPerDegree)), psaps, r.row}, nil
}

func (r *rowReader) psapList() (id listID, err error) {
	fields := [2]string{r.value(colPSAP), r.value(colBackup)}
	if fields == [2]string{} {
		return noList, nil
	}
	if service, ok := emergency.ParseService(r.value(colService)); ok && service != emergency.SOS {
		return noList, fmt.Errorf("its PSAP would get all calls from there, not only %s: "+
			"give the row a position, and the service an area file", service)
	}
	id, ok := r.lists[fields]
	if !ok {
		id, err = r.psaps.add(append(splitURIs(fields[0]), splitURIs(fields[1])...))
		r.lists[fields] = id
	}
	return id, err
}

func (r *rowReader) position() (location.Point, error) {
	lat, lon := r.value(colLat), r.value(colLon)
	switch {
	case lat == "" && lon == "":
		return location.Point{}, errNoAnswer
	case lat == "" || lon == "":
		return location.Point{}, fmt.Errorf("it has only one of %s and %s: fill in the other", r.title(colLat), r.title(colLon))
	}
	point, err := location.ParsePoint(lat, lon)
	if err == nil {
		err = point.Check()
	}
	switch {
	case errors.Is(err, location.ErrNullIsland):
		return location.Point{}, errNullPlace
	case err != nil:
		return location.Point{}, fmt.Errorf("%s %q, %s %q: %w; give degrees in WGS 84, such as 48.2082 and 16.3738",
			r.title(colLat), lat, r.title(colLon), lon, err)
	}
	return point, nil
}

// rowCheck finds the faults that no row shows alone.
type rowCheck struct {
	table *Table
	warn  func(row uint32, text string)
}

func (l *loader) newCheck(path string, t *Table) rowCheck {
	return rowCheck{t, func(row uint32, text string) { l.warnings.add(path, rowPlace(row), text) }}
}

// positions finds swapped coordinates that are still in range, as in most of Europe, by how they fit the areas.
func (c rowCheck) positions(count int, answerAt func(int) answer) error {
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
		case entry.psaps != noList:
			elsewhere++
		default:
			outside = append(outside, entry.row)
		}
	}
	if inside == 0 && len(swapped) > len(outside)+elsewhere {
		return at(rowPlace(swapped[0]), errors.New(swap+"swap the two headings, or the coordinates of the area file"))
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

// sameAnswer reports whether two rows route every call alike. Two surveys of one mast never agree to the metre.
func (c rowCheck) sameAnswer(a, b answer) bool {
	if a.psaps != noList || b.psaps != noList {
		return a.psaps == b.psaps
	}
	return slices.Equal(c.table.areas.around(a.position()), c.table.areas.around(b.position()))
}
