package lrf

import (
	"mayday/internal/psap/finder"
	"mayday/internal/psap/location"
)

const (
	// anonymous is the entity of every PIDF-LO, which says where the caller is and not who (RFC 5985 6.6).
	anonymous = "pres:anonymous@anonymous.invalid"

	// What is kept of a location is bounded, far above the 15 points that RFC 5491 5.2.2 recommends.
	maxVertices    = 64
	maxFieldLength = 128
)

// locationsOf returns what is to be kept of a finding: at most a shape and a civic address.
func locationsOf(found *finder.Finding) (kept []location.Location) {
	if found.Position != nil {
		shape := found.Location
		if shape.Shape == "" || shape.Shape == location.ShapeCivic || len(shape.Ring) > maxVertices {
			shape = location.At(*found.Position)
		}
		shape.SRSName, shape.Holes, shape.Method, shape.Confidence.PDF = "", nil, truncate(shape.Method), truncate(shape.Confidence.PDF)
		kept = append(kept, shape)
	}
	all, _ := location.ParsePIDF(found.Document)
	if address, ok := location.Address(append(all, found.Location)); ok {
		civic := location.Location{Shape: location.ShapeCivic, Method: truncate(address.Method)}
		for _, name := range location.CivicNames() {
			if value := address.Civic.Get(name); value != "" {
				civic.Civic = append(civic.Civic, location.CivicField{Name: name, Value: truncate(value)})
			}
		}
		kept = append(kept, civic)
	}
	return kept
}

// truncate returns the beginning of a text, in memory of its own.
func truncate(text string) string {
	letters := []rune(text)
	return string(letters[:min(len(letters), maxFieldLength)])
}
