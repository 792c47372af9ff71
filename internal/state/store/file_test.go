package store

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"
	"time"

	"go.etcd.io/bbolt"
)

func newFile(t testing.TB) Settings {
	return Settings{File: filepath.Join(t.TempDir(), "state", "state.db")}
}

func fileWith(t testing.TB, content []byte) Settings {
	s := Settings{File: filepath.Join(t.TempDir(), "state.db")}
	must(t, os.WriteFile(s.File, content, 0o600))
	return s
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return content
}

// filledFile returns a file of several pages, and what it holds.
func filledFile(t testing.TB) ([]byte, state) {
	s := newFile(t)
	n := open(t, s)
	n.fill(200, 400)
	n.Close()
	return readFile(t, s.File), n.state()
}

func fixture(t testing.TB) []byte {
	r, err := gzip.NewReader(bytes.NewReader(readFile(t, "testdata/v1.db.gz")))
	must(t, err)
	content, err := io.ReadAll(r)
	must(t, err)
	return content
}

func fixtureRecords() []Record {
	return []Record{
		{Kind: "dialog", Key: "a84b4c76e66710@192.0.2.4:5060", Value: []byte{0, 1, 2, 0xff}, Expires: time.Unix(7_000_000_000, 5)},
		{Kind: "key", Key: "token", Value: bytes.Repeat([]byte("0123456789abcdef"), 2000)},
		{Kind: "registration", Key: "", Value: []byte{}, Expires: time.Unix(7_000_000_000, 0)},
	}
}

// The fixture is never to be written again: every release has to open it as it is.
func TestAFileOfFormat1Opens(t *testing.T) {
	t.Parallel()
	n := open(t, fileWith(t, fixture(t)))
	if got := n.records(); !reflect.DeepEqual(got, fixtureRecords()) || n.Health() != (Health{}) {
		t.Errorf("health %+v, records %.40v", n.Health(), got)
	}
}

func TestRecordsComeBackByKindWithoutTheDeletedAndExpired(t *testing.T) {
	t.Parallel()
	s := newFile(t)
	n := open(t, s)
	for _, name := range []string{"b:1", "a-b:1", "c:gone", "a:1", "b:2"} {
		n.put(name, "first")
	}
	n.awaitWritten()
	n.put("b:1", "second")
	n.delete("c:gone")
	expires := time.Now().Add(300 * time.Millisecond)
	n.change("d:brief", []byte("1"), expires)
	n.Close()
	time.Sleep(time.Until(expires))

	n = open(t, s)
	n.expect(state{"a:1": "first", "a-b:1": "first", "b:1": "second", "b:2": "first"})
	var kinds []Kind
	for _, r := range n.records() {
		kinds = append(kinds, r.Kind)
	}
	if !slices.IsSorted(kinds) {
		t.Errorf("kinds came as %v", kinds)
	}
	n.Close()
	if c := contentsOf(readFile(t, s.File)); len(c.versions) != 4 {
		t.Errorf("the file still holds %v", c.versions)
	}
}

func TestTheFileIsMadePrivateAndADirectoryThatWasThereKeepsItsMode(t *testing.T) {
	t.Parallel()
	s := newFile(t)
	for _, directory := range []fs.FileMode{0o700, 0o755} {
		open(t, s).Close()
		for path, want := range map[string]fs.FileMode{s.File: 0o600, filepath.Dir(s.File): directory} {
			info, err := os.Stat(path)
			must(t, err)
			if info.Mode().Perm() != want {
				t.Errorf("%s has mode %v", path, info.Mode())
			}
			must(t, os.Chmod(path, 0o755))
		}
	}
}

func TestALockedFileIsTakenOverWhenItsHolderLeaves(t *testing.T) {
	t.Parallel()
	s := newFile(t)
	first := open(t, s)
	first.put("a:theirs", "1")
	first.put("a:both", "1")
	second := open(t, s)
	second.put("a:both", "2")
	if err := second.Health().Err; !errors.Is(err, errLocked) {
		t.Errorf("health %v", err)
	}
	first.Close()
	second.awaitWritten()
	second.expectOneOutage()
	second.expect(state{"a:theirs": "1", "a:both": "2"})
	second.Close()
	open(t, s).expect(second.state())
}

func TestWritesCatchUpOnceTheDirectoryCanBeMade(t *testing.T) {
	t.Parallel()
	s := newFile(t)
	must(t, os.WriteFile(filepath.Dir(s.File), nil, 0o600))
	n := open(t, s)
	n.put("dialog:a", "1")
	n.awaitFault()
	must(t, os.Remove(filepath.Dir(s.File)))
	n.awaitWritten()
	n.Close()
	open(t, s).expect(state{"dialog:a": "1"})
}

func TestAFileOfALaterFormatIsLeftAlone(t *testing.T) {
	t.Parallel()
	s := fileWith(t, fixture(t))
	db, err := bbolt.Open(s.File, 0o600, nil)
	must(t, err)
	must(t, db.Update(func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucket([]byte("a new bucket"))
		return errors.Join(err, tx.Bucket([]byte(metaBucket)).Put([]byte(formatKey), formatValue(2)))
	}))
	must(t, db.Close())
	before := readFile(t, s.File)

	n := open(t, s)
	n.put("dialog:a", "1")
	n.Close()
	n.expect(state{"dialog:a": "1"})
	if h := n.Health(); !errors.Is(h.Err, errLaterFormat) || !bytes.Equal(readFile(t, s.File), before) {
		t.Errorf("health %+v, or the file has changed", h)
	}
}

func TestACorruptFileIsSetAsideAndWhatIsReadableIsKept(t *testing.T) {
	t.Parallel()
	good, all := filledFile(t)
	value := bytes.Index(good, []byte(all["dialog:100"]))
	for name, c := range map[string]struct {
		damage   func(b []byte) []byte
		min, max int
	}{
		"garbage":       {func([]byte) []byte { return bytes.Repeat([]byte("garbage "), 9000) }, 0, 0},
		"a few bytes":   {func(b []byte) []byte { return b[:10] }, 0, 0},
		"truncated":     {func(b []byte) []byte { return b[:5*pageSize] }, 0, 199},
		"a flipped bit": {func(b []byte) []byte { b[value] ^= 1; return b }, 199, 199},
		"a zeroed page": {func(b []byte) []byte { clear(b[value/pageSize*pageSize:][:pageSize]); return b }, 160, 199},
		"a circle":      {withCircle, 160, 199},
	} {
		t.Run(name, func(t *testing.T) {
			bad := c.damage(slices.Clone(good))
			s := fileWith(t, bad)
			n := open(t, s)
			salvaged := n.state()
			if len(salvaged) < c.min || len(salvaged) > c.max {
				t.Errorf("%d records salvaged, want %d to %d", len(salvaged), c.min, c.max)
			}
			for name, value := range salvaged {
				if all[name] != value {
					t.Errorf("%s came back changed", name)
				}
			}
			n.put("dialog:new", "1")
			n.Close()
			if h := n.Health(); h.Err != nil || n.logged("set aside") != 1 || !bytes.Equal(readFile(t, h.SetAside), bad) {
				t.Errorf("health %+v, or the file was not kept and reported", h)
			}
			open(t, s).expect(n.state())
		})
	}
}

// withCircle makes each branch page its own first child.
func withCircle(b []byte) []byte {
	for page := range slices.Chunk(b, pageSize) {
		if u16(page[8:]) == branchPage {
			copy(page[pageHeaderSize+8:], page[:8])
		}
	}
	return b
}

func TestAFileSetAsideIsNotOverwrittenByTheNext(t *testing.T) {
	t.Parallel()
	s := fileWith(t, nil)
	kept := map[string]string{}
	for _, content := range []string{"first", "second", "third"} {
		must(t, os.WriteFile(s.File, []byte(content), 0o600))
		n := open(t, s)
		n.Close()
		kept[content] = n.Health().SetAside
	}
	for content, path := range kept {
		if got := string(readFile(t, path)); got != content {
			t.Errorf("%s holds %q, want %q", path, got, content)
		}
	}
}

func TestAFileSetAsideIsReportedUntilItIsRemoved(t *testing.T) {
	t.Parallel()
	n := open(t, fileWith(t, []byte("junk")))
	must(t, os.Remove(n.Health().SetAside))
	n.await("the report to end", func() bool { return n.Health() == Health{} })
}

func TestATornHeaderCostsOnlyTheLastBatch(t *testing.T) {
	t.Parallel()
	s := newFile(t)
	for _, value := range []string{"first", "second"} {
		n := open(t, s)
		n.put("dialog:a", value)
		n.Close()
	}
	content := readFile(t, s.File)
	clear(content[pageSize+40 : pageSize+80]) // the second batch's header
	n := open(t, fileWith(t, content))
	n.expect(state{"dialog:a": "first"})
	if h := n.Health(); h != (Health{}) {
		t.Errorf("health %+v", h)
	}
}

func TestKeysAndLaterWritesSurviveTheLossOfAFileInUse(t *testing.T) {
	t.Parallel()
	for name, lose := range map[string]func(string) error{
		"truncated": func(path string) error { return os.Truncate(path, 2*pageSize) },
		"emptied":   func(path string) error { return os.Truncate(path, 0) },
		"removed":   os.Remove,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newFile(t)
			n := open(t, s)
			n.putForever("key:token", "1")
			n.awaitWritten()
			must(t, lose(s.File))
			n.putForever("key:other", "2")
			n.expectOneOutage()
			n.Close()
			open(t, s).expect(n.state())
		})
	}
}
