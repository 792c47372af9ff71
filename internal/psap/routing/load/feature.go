package load

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"mayday/internal/ims/emergency"
)

// properties is the attributes of a feature.
type properties map[string]json.RawMessage

// UnmarshalJSON also takes the empty array that PHP and Lua write for an empty object.
func (p *properties) UnmarshalJSON(data []byte) error {
	if string(data) == "[]" {
		return nil
	}
	return json.Unmarshal(data, (*map[string]json.RawMessage)(p))
}

// get returns a property as text. GIS formats change the case and punctuation of names, so these count only in a tie.
func (p properties) get(name string) string {
	if value, ok := p[name]; ok {
		return jsonText(value)
	}
	folded := fold(name)
	for _, key := range p.names() {
		if fold(key) == folded {
			return jsonText(p[key])
		}
	}
	return ""
}

// first returns the first of the named properties that has a value.
func (p properties) first(names ...string) string {
	for _, name := range names {
		if value := p.get(name); value != "" {
			return value
		}
	}
	return ""
}

func (p properties) names() []string { return slices.Sorted(maps.Keys(p)) }

// jsonText returns a string, a number or a list of strings as text, and the empty string for null.
func jsonText(value json.RawMessage) string {
	var text string
	var list []string
	switch {
	case len(value) == 0 || value[0] == '{':
	case json.Unmarshal(value, &text) == nil:
	case value[0] == '[':
		if json.Unmarshal(value, &list) == nil {
			text = strings.Join(list, ", ")
		}
	default:
		text = trimZeroFraction(string(value)) // a column of ids with a gap in it is exported as 1.0, 2.0
	}
	// Values that look alike must give the same URI, whatever padding and accents the exporter wrote.
	words := strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	return norm.NFC.String(strings.Join(words, " "))
}

// fold reduces a name to its letters and digits, in lower case.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// feature is a GeoJSON Feature and its number in the file, counted from 1.
type feature struct {
	*object
	number int
}

// value returns what a template's placeholder stands for. A property named id goes before the feature's own id,
// which GIS tools fill with a row number.
func (f feature) value(name string) string {
	if fold(name) == "id" {
		return cmp.Or(f.Properties.get(name), jsonText(f.ID))
	}
	return f.Properties.get(name)
}

// label returns what the file calls the feature, if anything. DsplayName and Agency_ID are NENA's names.
func (f feature) label() string {
	name := f.Properties.first("DsplayName", "DisplayName", "Display", "Name", "PSAPName", "Label", "Title", "Agency_ID")
	id := f.value("id")
	if id != "" && !strings.ContainsFunc(id, unicode.IsLetter) {
		id = "id " + id // a bare number reads as a count
	}
	return cmp.Or(name, id)
}

func (f feature) name() string { return cmp.Or(f.label(), f.place()) }

func (f feature) place() string {
	if label := f.label(); label != "" {
		return fmt.Sprintf("feature %d (%s)", f.number, label)
	}
	return fmt.Sprintf("feature %d", f.number)
}

func (f feature) service() (emergency.Service, error) {
	urn := f.Properties.get("ServiceURN")
	if urn == "" {
		return emergency.SOS, nil
	}
	if service, ok := emergency.ParseService(urn); ok {
		return service, nil
	}
	if service, ok := nenaService(strings.ToLower(urn)); ok {
		return service, nil
	}
	return "", fmt.Errorf("its ServiceURN %q is not an emergency service: "+
		"write %s or a sub-service of it, or set service for this file in the configuration", urn, emergency.SOS)
}

// nenaService maps the URNs of NENA's boundary layers (NENA-STA-010) to those that a caller asks for.
func nenaService(urn string) (emergency.Service, bool) {
	name, ok := strings.CutPrefix(urn, "urn:emergency:service:")
	if !ok {
		name, ok = strings.CutPrefix(urn, "urn:nena:service:")
	}
	labels := strings.Split(name, ".")
	sub, known := map[string]emergency.Service{
		"sos":                       "",
		"sos.psap":                  "",
		"responder.psap":            "",
		"responder.police":          ".police",
		"responder.fire":            ".fire",
		"responder.ems":             ".ambulance",
		"responder.poison_control":  ".poison",
		"responder.mountain_rescue": ".mountain",
		"responder.coast_guard":     ".marine",
	}[strings.Join(labels[:min(len(labels), 2)], ".")]
	return emergency.SOS + sub, ok && known
}
