package lrf

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
)

func TestNumbersAreReadAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string][]Number{
		"+12025550100":                       {"+12025550100"},
		"+1 (202) 555-0100":                  {"+12025550100"},
		"+1.202.555.0199 .. +1.202.555.0200": {"+12025550199", "+12025550200"},
		"2025550100":                         nil,
		"+12025550100..99":                   nil,
		"+12025550101..+12025550100":         nil,
		"+1202555010..+12025550199":          nil,
		"+12025550100-+12025550199":          nil,
		"+12020000000..+12029999999":         nil,
		"+12025550100;ext=1":                 nil,
		"+1234567890123456":                  nil, // E.164 allows 15 digits
	} {
		if got, err := ParseNumbers(text); !slices.Equal(got, want) || (err != nil) != (want == nil) {
			t.Errorf("%q gives %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestARangeHoldsEachNumberBetweenItsEndsOnce(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		low, more := 1e10+random.Int64N(1e10), random.Int64N(300)
		numbers, err := ParseNumbers(fmt.Sprintf("+%d..+%d", low, low+more))
		if err != nil || len(slices.Compact(numbers)) != int(more)+1 || !slices.IsSorted(numbers) || numbers[more] != Number(fmt.Sprint("+", low+more)) {
			t.Fatalf("%d and %d more gives %v, %v", low, more, numbers, err)
		}
	}
}

func FuzzParseNumbers(f *testing.F) {
	f.Add("+1 (202) 555-0100..+12025550199")
	f.Fuzz(func(t *testing.T, text string) {
		numbers, _ := ParseNumbers(text)
		for _, number := range numbers[:min(len(numbers), 10)] {
			if again, ok := numberIn(number.URI()); !ok || again != number {
				t.Fatalf("%s is read back as %s", number, again)
			}
		}
	})
}

func TestACallIsUpWhileAnyOfItsDialogsIs(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	states := []string{"trying", "proceeding", "early", "confirmed", "terminated", "terminated", "terminated"}
	for range 100 {
		var s dialogState
		table := map[string]string{} // as RFC 4235 4.3 has the subscriber keep it
		for version := 1; version < 20; version++ {
			kind, id, state := "partial", strconv.Itoa(random.IntN(3)), states[random.IntN(len(states))]
			if random.IntN(4) == 0 {
				kind, table = "full", map[string]string{}
			}
			table[id] = state
			for _, text := range []string{Document(version, kind, id, state), Document(version-1, "full", "overtaken", "early")} {
				info, err := parseDialogInfo(text)
				if err != nil {
					t.Fatal(err)
				}
				s.apply(info, "call")
			}
			want := slices.ContainsFunc(slices.Collect(maps.Values(table)), func(state string) bool { return state != "terminated" })
			if s.up() != want || s.ended() == want {
				t.Fatalf("with %v, the state is %+v", table, s)
			}
		}
	}
}

func TestADocumentWithoutTheCallsDialogTellsOfNoEnd(t *testing.T) {
	otherCall := strings.Replace(Document(0, "full", "a", "terminated"), "<dialog ", `<dialog call-id="other" `, 1)
	for _, text := range []string{Document(0, "full"), otherCall} {
		var s dialogState
		info, err := parseDialogInfo(text)
		s.apply(info, "call")
		if err != nil || s.ended() {
			t.Errorf("%s gives %+v, %v", text, s, err)
		}
	}
}

func FuzzParseDialogInfo(f *testing.F) {
	f.Add(Document(1, "partial", "a", "early", "b", "terminated"))
	f.Fuzz(func(t *testing.T, text string) {
		var s dialogState
		info, _ := parseDialogInfo(text)
		s.apply(info, "call")
		if len(s.live) > min(maxDialogs, len(info.Dialogs)) {
			t.Fatalf("%d dialogs are up", len(s.live))
		}
	})
}
