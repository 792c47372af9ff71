package emergency

import (
	"maps"
	"regexp"
	"strings"
	"testing"

	"mayday/internal/base/testenv"
)

// starred returns the additions and corrections in the table, as "DE 110".
func starred() map[string]bool {
	marked := map[string]bool{}
	entry := regexp.MustCompile(` (\d+)[=a-z]*\*`)
	for line := range strings.Lines(countryTable) {
		for _, m := range entry.FindAllStringSubmatch(line, -1) {
			if line[0] != '#' {
				marked[line[:2]+" "+m[1]] = true
			}
		}
	}
	return marked
}

// androidNumbers returns what Android's database calls for, by country and number (TS 24.008 10.5.4.33 for the types).
func androidNumbers(t *testing.T) map[string]map[string]Service {
	t.Helper()
	services := map[string]Service{
		"POLICE": police, "AMBULANCE": ambulance, "FIRE": fire, "MARINE_GUARD": marine, "MOUNTAIN_RESCUE": mountain,
	}
	numbers := map[string]map[string]Service{}
	for _, row := range testenv.Table(t, "data/emergency-numbers/mcc.tsv") {
		numbers[row["iso"]] = map[string]Service{"112": SOS, "911": SOS}
	}
	for _, row := range testenv.Table(t, "data/emergency-numbers/numbers.tsv") {
		helpline := row["types"] == "TYPE_UNSPECIFIED" && row["routing"] == "NORMAL"
		if country := numbers[row["iso"]]; country != nil && !helpline {
			country[row["number"]] = SOS
			if service, ok := services[row["types"]]; ok {
				country[row["number"]] = service
			}
		}
	}
	return numbers
}

func TestTheTableDiffersFromAndroidsExactlyWhereItIsStarred(t *testing.T) {
	android, table, marked := androidNumbers(t), parseCountries(countryTable), starred()
	rows := testenv.Table(t, "data/emergency-numbers/mcc.tsv")
	if len(table) != len(rows) {
		t.Errorf("%d MCCs, want %d", len(table), len(rows))
	}
	for _, row := range rows {
		got, want := table.of(row["mcc"]), android[row["iso"]]
		if got.code != row["iso"] {
			t.Errorf("MCC %s is %s, want %s", row["mcc"], got.code, row["iso"])
		}
		either := maps.Clone(want)
		for number := range got.numbers {
			either[number] = ""
		}
		for number := range either {
			star := marked[got.code+" "+number]
			if service := got.numbers[number].Service; (service != want[number]) != star {
				t.Errorf("%s %s is %q, Android has %q, starred: %t", got.code, number, service, want[number], star)
			}
		}
	}
}

func TestEveryLineOfTheTableIsWellFormed(t *testing.T) {
	format := regexp.MustCompile(`^(#.*|[A-Z]{2} \d{3}(,\d{3})*( \d+(=(police|ambulance|fire|marine|mountain|gas))?\*?)*)?\n$`)
	for line := range strings.Lines(countryTable) {
		if !format.MatchString(line) {
			t.Errorf("bad line %q", line)
		}
	}
}

func TestWellKnownNumbersGiveTheirService(t *testing.T) {
	for mcc, numbers := range map[string]map[string]Service{
		"232": {"122": fire, "133": police, "144": ambulance, "140": mountain, "128": gas},
		"262": {"110": police, "112": SOS},
		"235": {"999": SOS},
		"228": {"1414": mountain, "143": "", "147": ""},
		"208": {"15": ambulance, "196": marine, "115": "", "116000": ""},
		"441": {"119": SOS, "118": marine},
		"450": {"112": police, "111": SOS},
		"311": {"911": SOS, "999": "", "110": ""},
	} {
		local := NewLists(Network{PLMNs: []PLMN{{mcc, "01"}}}, nil).Local()
		for number, want := range numbers {
			if got, _ := local.Match(uri(t, "tel:"+number)); got.Service != want {
				t.Errorf("%s under MCC %s gives %q, want %q", number, mcc, got.Service, want)
			}
		}
	}
}

func Test112And911ApplyWhereNoCountryIsKnown(t *testing.T) {
	for _, plmns := range [][]PLMN{nil, {{"001", "01"}}, {{"999", "70"}}, {{"901", "70"}}} {
		if got := matching(t, NewLists(Network{PLMNs: plmns}, nil).Local(), "000 110 112 911 999"); got != "112 911" {
			t.Errorf("%v matches %s", plmns, got)
		}
	}
}

func FuzzParseCountries(f *testing.F) {
	f.Add("# comment\nAT 232 122=fire 140=mountain*\nGB 234,235 999\n")
	f.Fuzz(func(t *testing.T, table string) {
		for mcc, c := range parseCountries(table) {
			if c.numbers["112"].Number != "112" || c.numbers["911"].Number != "911" {
				t.Fatalf("MCC %q lacks 112 or 911", mcc)
			}
		}
	})
}
