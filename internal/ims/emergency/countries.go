package emergency

import (
	_ "embed" // for the table
	"strings"
)

//go:embed countries.txt
var countryTable string

// countries is the built-in table, by MCC. The MCCs of one country share a value.
type countries map[string]country

type country struct {
	code    string // ISO 3166
	numbers list
}

// parseCountries reads the format that the head of countries.txt describes.
func parseCountries(table string) countries {
	all := countries{}
	for line := range strings.Lines(table) {
		fields := strings.Fields(line)
		if len(fields) < 2 || strings.HasPrefix(fields[0], "#") {
			continue
		}
		c := country{code: fields[0], numbers: universalNumbers(fields[0])}
		for _, entry := range fields[2:] {
			number, subService, typed := strings.Cut(strings.TrimSuffix(entry, "*"), "=")
			service := SOS
			if typed {
				service += "." + Service(subService)
			}
			c.numbers[number] = Match{Service: service, Number: number, List: c.code}
		}
		for mcc := range strings.SplitSeq(fields[1], ",") {
			all[mcc] = c
		}
	}
	return all
}

// of returns the country of an MCC. One that belongs to none, such as 001 or 999, stands as a country of its own.
func (all countries) of(mcc string) country {
	if c, ok := all[mcc]; ok {
		return c
	}
	return country{code: mcc}
}

// universalNumbers returns the two numbers that every handset treats as emergency numbers (TS 22.101 10.1.1).
func universalNumbers(listName string) list {
	return list{
		"112": {Service: SOS, Number: "112", List: listName},
		"911": {Service: SOS, Number: "911", List: listName},
	}
}
