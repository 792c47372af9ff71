package record

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"mayday/internal/ims/emergency"
	"mayday/internal/sip"
)

func search(t *testing.T, j *Journal, q Query) (records []Record) {
	t.Helper()
	lines, err := j.Search(t.Context(), q)
	for _, line := range lines {
		var r Record
		if err := json.Unmarshal(line, &r); err != nil {
			t.Fatal(err)
		}
		records = append(records, r)
	}
	if err != nil {
		t.Fatal(err)
	}
	return records
}

func callIDs(records []Record) string {
	var ids []string
	for _, r := range records {
		ids = append(ids, r.CallID)
	}
	return strings.Join(ids, " ")
}

func TestTheRolesOfANodeMakeOneRecordInWhateverOrderTheyEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := OpenJournal(JournalSettings{Log: slog.New(slog.DiscardHandler)})
		defer j.Close()
		add := func(id, role string) {
			c := emergencyCall(id)
			c.Role, c.Inner, c.Time, c.Awaits = role, role != RolePCSCF, time.Now(), id == "timed-out" || id == "shed"
			j.Add(c)
		}
		add("rings", RoleLRF)
		add("shed", RolePCSCF)
		add("timed-out", RolePCSCF)
		time.Sleep(4 * time.Second)
		add("timed-out", RoleECSCF)
		time.Sleep(time.Minute)
		add("rings", RoleECSCF)
		add("rings", RolePCSCF)
		add("cancelled", RolePCSCF)
		time.Sleep(flushInterval / 2)
		add("cancelled", RoleECSCF)
		add("twice", RolePCSCF)
		add("twice", RolePCSCF)
		add("orphan", RoleECSCF)
		time.Sleep(maxWait + time.Second)
		var got []string
		for _, r := range search(t, j, Query{}) {
			got = append(got, fmt.Sprint(r.CallID, r.Roles))
		}
		if want := []string{"orphan[E-CSCF]", "twice[P-CSCF]", "twice[P-CSCF]", "cancelled[P-CSCF E-CSCF]", "rings[P-CSCF E-CSCF LRF]",
			"shed[P-CSCF]", "timed-out[P-CSCF E-CSCF]"}; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestASearchFindsANumberHoweverItIsTypedAndNothingElse(t *testing.T) {
	settings := FileSettings{Dir: t.TempDir()}
	j := openJournal(settings)
	for _, c := range []Call{
		{CallID: "asserted", From: "<sip:anonymous@anonymous.invalid>", Asserted: []string{"<tel:+436641234567>"}, Dialled: "122"},
		{CallID: "named", From: `"Eva" <sip:eva@example.at>`, ICID: "icid-7"},
		{CallID: "posing", From: `"\",\"method\":" <sip:x@y>`, Faults: []string{"6641234567"}},
	} {
		c.Service, c.Decision = "urn:service:sos", Words{}
		j.Add(c)
	}
	j.Close()
	j = openJournal(settings)
	defer j.Close()
	for text, want := range map[string]string{
		"": "posing named asserted", "+43 664 123-4567": "asserted", "0664 1234567": "asserted", "00436641234567": "asserted", "122": "asserted",
		" EVA@ ": "named", "icid-7": "named", "posing": "posing", "icid": "", "0122": "", "999": "",
		"from": "", "asserted\":": "", "dialled": "", "call_id": "",
	} {
		if got := callIDs(search(t, j, Query{Text: text})); got != want {
			t.Errorf("%q finds %q, want %q", text, got, want)
		}
	}
}

func TestPagingMeetsEachRecordOnceAcrossMemoryFilesAndDamage(t *testing.T) {
	settings, total := FileSettings{Dir: t.TempDir()}, 0
	fill := func() *Journal {
		j := openJournal(settings)
		for range 1500 {
			c := emergencyCall(fmt.Sprint(total))
			c.Faults = []string{strings.Repeat("x", 1000)} // so that a file is longer than one chunk
			j.Add(c)
			total++
		}
		return j
	}
	fill().Close()
	files, _ := filepath.Glob(filepath.Join(settings.Dir, "*"))
	text, _ := os.ReadFile(files[0])
	_ = os.WriteFile(files[0], append(text, `{"id":"0","time":"cut by a power fail`...), 0o600)
	j := fill()
	defer j.Close()
	awaitRecord(t, settings.Dir, `"2999"`)
	for page := search(t, j, Query{Limit: 700}); len(page) > 0; page = search(t, j, Query{Limit: 700, Before: page[len(page)-1].ID}) {
		for _, r := range page {
			total--
			if r.CallID != fmt.Sprint(total) {
				t.Fatalf("got record %s, want %d", r.CallID, total)
			}
		}
	}
	if total != 0 {
		t.Errorf("%d were not found", total)
	}
}

func TestACallerCannotMakeARecordLong(t *testing.T) {
	long := strings.Repeat("é\x01", 10_000)
	r := Merge([]Call{{
		CallID: long, ICID: long, From: `"` + long + `" <tel:+436641>`, Asserted: []string{long}, Method: sip.Method(long),
		Service: emergency.Service(long), Decision: Words{{Text: long}},
	}})
	if line, _ := JSONLine(r); len(line) > 16<<10 || !strings.HasSuffix(r.From, "… <tel:+436641>") {
		t.Errorf("the record has %d bytes, and is from %.40q", len(line), r.From)
	}
}

func TestALineOfJSONCannotSteerATerminalAndKeepsItsValue(t *testing.T) {
	const name = "Zoë \x1b[2J\u009b2J\u202e\x7f\U000e0001\n<b>"
	line, _ := JSONLine(name)
	var back string
	if want := `"Zoë \u001b[2J\u009b2J\u202e\u007f\udb40\udc01\n<b>"` + "\n"; string(line) != want || json.Unmarshal(line, &back) != nil || back != name {
		t.Errorf("got %q, want %q", line, want)
	}
}

func TestARecordFromBeforeTheClockWasSetBackIsStillFound(t *testing.T) {
	dir := t.TempDir()
	lines := `{"id":"2","call_id":"before"}` + "\n" + `{"id":"1","call_id":"after"}` + "\n"
	if err := os.WriteFile(filepath.Join(dir, "calls-20260101T000000.000000Z.jsonl"), []byte(lines), 0o600); err != nil {
		t.Fatal(err)
	}
	j := OpenJournal(JournalSettings{Files: &FileSettings{Dir: dir}, Log: slog.New(slog.DiscardHandler)})
	defer j.Close()
	if got := callIDs(search(t, j, Query{})); got != "after before" {
		t.Errorf("got %q", got)
	}
}

func TestASearchKeepsItsRecordsWhileTheyLeaveTheRecentOnes(t *testing.T) {
	j := OpenJournal(JournalSettings{})
	j.Add(emergencyCall("oldest"))
	j.Close()
	lines, found := j.lines(t.Context()), 0
	j.take(time.Now().Add(2 * defaultKeep))
	for line, err := range lines {
		if err != nil {
			t.Fatal(err)
		}
		found += strings.Count(string(line), `"oldest"`)
	}
	if left := search(t, j, Query{}); found != 1 || len(left) != 0 {
		t.Errorf("the search has found it %d times, and %d records are left", found, len(left))
	}
}
