package location

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// Point is a position in WGS 84, in degrees north and east.
type Point struct{ Lat, Lon float64 }

// ErrNullIsland is the fault of the point 0, 0.
var ErrNullIsland = errors.New("latitude and longitude are both 0, which stands for an unknown position")

var (
	errNotFinite  = errors.New("a value is not a finite number")
	errNotDegrees = errors.New("a coordinate is not a number of degrees")
	errHemisphere = errors.New("a latitude is marked E or W, or a longitude N or S: the two may be swapped")
	errSwapped    = errors.New("the latitude is beyond 90 degrees: latitude and longitude may be swapped")
	errOutOfRange = errors.New("the coordinates are out of range: they may be projected")
)

// Check says why nobody can be at the point, if that is so.
func (p Point) Check() error {
	lat, lon := math.Abs(p.Lat), math.Abs(p.Lon)
	switch {
	case !isFinite(lat) || !isFinite(lon):
		return errNotFinite
	case lat > 90 && lat <= 180 && lon <= 90:
		return errSwapped
	case lat > 90 || lon > 180:
		return errOutOfRange
	case lat == 0 && lon == 0:
		return ErrNullIsland
	}
	return nil
}

// ParsePoint reads coordinates as people write them: "-33.85", "-33,85", "33.85 S", "33:51:24S" or `33°51'24"S`.
// It leaves their range to [Point.Check].
func ParsePoint(lat, lon string) (p Point, err error) {
	p.Lat, err = parseDegrees(lat, 'N', 'S')
	if err != nil {
		return Point{}, err
	}
	p.Lon, err = parseDegrees(lon, 'E', 'W')
	if err != nil {
		return Point{}, err
	}
	return p, nil
}

func parseDegrees(text string, positive, negative byte) (float64, error) {
	if degrees, err := parseDecimal(text); err == nil {
		return degrees, nil
	}
	text, hemisphere := cutHemisphere(strings.TrimSpace(strings.Replace(text, "−", "-", 1)))
	text, minus := strings.CutPrefix(text, "-")
	if hemisphere != 0 && hemisphere != positive && hemisphere != negative {
		return 0, errHemisphere
	}
	degrees, ok := parseSexagesimal(text)
	if !ok || minus && hemisphere == positive {
		return 0, errNotDegrees
	}
	if minus || hemisphere == negative {
		return -degrees, nil
	}
	return degrees, nil
}

// cutHemisphere takes N, S, E or W off either end of a coordinate.
func cutHemisphere(text string) (rest string, hemisphere byte) {
	text = strings.ToUpper(text)
	for _, letter := range []string{"N", "S", "E", "W"} {
		if rest, ok := strings.CutSuffix(text, letter); ok {
			return rest, letter[0]
		}
		if rest, ok := strings.CutPrefix(text, letter); ok {
			return rest, letter[0]
		}
	}
	return text, 0
}

// parseSexagesimal reads degrees, perhaps followed by minutes and seconds. Only the last part may have a fraction.
func parseSexagesimal(text string) (degrees float64, ok bool) {
	parts := strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(": °º'′’\"″”\u00a0", r) })
	unit := 1.0
	for i, part := range parts {
		value, err := parseDecimal(part)
		whole := value == math.Trunc(value)
		if err != nil || math.Signbit(value) || i > 0 && value >= 60 || i < len(parts)-1 && !whole {
			return 0, false
		}
		degrees += value / unit
		unit *= 60
	}
	return degrees, len(parts) >= 1 && len(parts) <= 3
}

// parseDecimal reads a number with a decimal point, or with the comma that software writes in many locales.
func parseDecimal(text string) (float64, error) {
	return strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
}

func isFinite(x float64) bool { return !math.IsNaN(x) && !math.IsInf(x, 0) }
