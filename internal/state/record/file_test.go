package record

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func filesIn(dir string) (texts []string) {
	names, _ := filepath.Glob(filepath.Join(dir, "*"))
	for _, name := range names {
		text, _ := os.ReadFile(name)
		texts = append(texts, string(text))
	}
	return texts
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(writeEvery / 10) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

func awaitRecord(t *testing.T, dir, id string) {
	t.Helper()
	await(t, "the record "+id, func() bool { return strings.Contains(strings.Join(filesIn(dir), ""), id) })
}

func emergencyCall(id string) Call {
	return Call{Role: RolePCSCF, Service: "urn:service:sos", CallID: id, Decision: Words{}}
}

func openJournal(s FileSettings) *Journal {
	return OpenJournal(JournalSettings{Files: &s, Log: slog.New(slog.DiscardHandler)})
}

func TestAFullFileIsFollowedByAnotherAndOldOnesAreRemoved(t *testing.T) {
	dir, longAgo := t.TempDir(), time.Now().Add(-2*time.Hour)
	for _, name := range []string{"calls-old.jsonl", "notes.txt"} {
		_ = os.WriteFile(filepath.Join(dir, name), []byte(name), 0o600)
		_ = os.Chtimes(filepath.Join(dir, name), longAgo, longAgo)
	}
	f := openJournal(FileSettings{Dir: dir, MaxSize: 1, Keep: time.Hour})
	f.Add(emergencyCall("first"))
	awaitRecord(t, dir, "first")
	f.Add(Call{CallID: "ordinary"})
	f.Add(emergencyCall("second\n"))
	f.Close()
	if got := filesIn(dir); len(got) != 3 || !strings.Contains(got[1], `"second\n"`) || strings.Count(got[1], "\n") != 1 || got[2] != "notes.txt" {
		t.Errorf("the files hold %q", got)
	}
}

func TestAPanicCostsOneRecord(t *testing.T) {
	dir := t.TempDir()
	f := openJournal(FileSettings{Dir: dir})
	f.Add(Call{Service: "urn:service:sos"}) // it has no decision to put into words
	f.Add(emergencyCall("next"))
	f.Close()
	if dropped, _ := f.Health(); dropped != 1 || !strings.Contains(strings.Join(filesIn(dir), ""), "next") {
		t.Errorf("%d were dropped, and the files hold %q", dropped, filesIn(dir))
	}
}

func TestRecordsGoToANewFileWhenTheOpenOneIsRemoved(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "records")
	f := openJournal(FileSettings{Dir: dir})
	defer f.Close()
	f.Add(emergencyCall("first"))
	awaitRecord(t, dir, "first")
	if err := os.RemoveAll(dir); err != nil {
		t.Fatal(err)
	}
	f.Add(emergencyCall("second"))
	awaitRecord(t, dir, "second")
}

// stuck holds up the writer at its first warning until it is closed, as a disk that hangs would at any step.
type stuck struct {
	slog.Handler
	until chan struct{}
}

func (s stuck) Handle(ctx context.Context, r slog.Record) error {
	if r.Level == slog.LevelWarn {
		<-s.until
	}
	return s.Handler.Handle(ctx, r)
}

func TestAWriterThatHangsIsReportedAndSoIsWhatItCost(t *testing.T) {
	dir := t.TempDir()
	cannotBeRemoved := filepath.Join(dir, "calls-old.jsonl")
	if err := errors.Join(os.MkdirAll(filepath.Join(cannotBeRemoved, "inside"), 0o700), os.Chtimes(cannotBeRemoved, time.Unix(1, 0), time.Unix(1, 0))); err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		hang := stuck{slog.NewTextHandler(&log, nil), make(chan struct{})}
		f := openFiles(FileSettings{Dir: dir}, slog.New(hang))
		time.Sleep(2 * slowAfter)
		for range maxUnwritten + 3 {
			f.add([]byte("waits\n"))
		}
		_, during := f.health()
		close(hang.until)
		f.close()
		if _, after := f.health(); during == nil || after != nil || !strings.Contains(log.String(), `dropped" records=3`) {
			t.Errorf("the fault was %v and is %v; the log says %s", during, after, &log)
		}
	})
}

func TestRecordsThatCannotBeWrittenBeforeTheEndAreCounted(t *testing.T) {
	var log strings.Builder
	f := OpenJournal(JournalSettings{Files: &FileSettings{Dir: filepath.Join(os.DevNull, "records")}, Log: slog.New(slog.NewTextHandler(&log, nil))})
	f.Add(emergencyCall("first"))
	await(t, "the fault", func() bool { _, err := f.Health(); return err != nil })
	f.Add(emergencyCall("second"))
	f.Close()
	if !strings.Contains(log.String(), `unwritten" records=2`) {
		t.Errorf("the log says %s", &log)
	}
}
