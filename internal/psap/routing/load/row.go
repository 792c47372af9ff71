package load

import (
	"errors"
	"fmt"

	"mayday/internal/ims"
	"mayday/internal/ims/emergency"
	"mayday/internal/psap/location"
	"mayday/internal/psap/routing"
)

// skipReason is the error for a row that no call could use. Public tables have such rows, so it is only a warning.
type skipReason string

func (l skipReason) Error() string { return "left out because " + string(l) }

const (
	errNoAnswer     skipReason = "it has neither a position nor a PSAP: add one"
	errZeroPosition skipReason = "its position is 0, 0: give the real one"
)

// rowReader parses the current row of a table.
type rowReader struct {
	*csvTable
	builder *routing.Builder
	path    string
	radios  map[string]ims.Radio // as this table spells them
	lists   map[[2]string]routing.ListID
}

func (l *loader) newRowReader(path string, s *csvTable) *rowReader {
	return &rowReader{s, l.builder, path, map[string]ims.Radio{}, map[[2]string]routing.ListID{}}
}

// warn adds a warning about the current row.
func (r *rowReader) warn(text string) { r.builder.Warn(r.path, routing.RowPlace(r.row), text) }

func (r *rowReader) answer() (routing.Answer, error) {
	psaps, err := r.psapList()
	if err != nil {
		return routing.Answer{}, err
	}
	p, err := r.position()
	if err != nil && psaps == routing.NoList {
		return routing.Answer{}, err
	} else if err != nil && !errors.As(err, new(skipReason)) {
		r.warn("its PSAP is used, but not its position, which is incomplete or not in degrees: correct or remove it")
	}
	return routing.NewAnswer(p, psaps, r.row), nil
}

func (r *rowReader) psapList() (id routing.ListID, err error) {
	fields := [2]string{r.value(colPSAP), r.value(colBackup)}
	if fields == [2]string{} {
		return routing.NoList, nil
	}
	if service, ok := emergency.ParseService(r.value(colService)); ok && service != emergency.SOS {
		return routing.NoList, fmt.Errorf("its PSAP would get all calls from there, not only %s: "+
			"give the row a position, and the service an area file", service)
	}
	id, ok := r.lists[fields]
	if !ok {
		id, err = r.builder.AddList(append(routing.SplitURIs(fields[0]), routing.SplitURIs(fields[1])...))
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
		return location.Point{}, errZeroPosition
	case err != nil:
		return location.Point{}, fmt.Errorf("%s %q, %s %q: %w; give degrees in WGS 84, such as 48.2082 and 16.3738",
			r.title(colLat), lat, r.title(colLon), lon, err)
	}
	return point, nil
}
