package store

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"testing"
)

func contentsOf(file []byte) contents { return readContents(bytes.NewReader(file), int64(len(file))) }

func (c contents) state() state {
	s := state{}
	for _, v := range c.versions {
		s[v.String()] = string(v.value)
	}
	return s
}

func TestWhateverBboltWritesIsReadBackAsUndamaged(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(3, 3))
	f := &fileBackend{path: newFile(t).File}
	_, err := f.load(t.Context())
	must(t, err)
	defer f.close()
	f.db.NoSync = true
	want := state{}
	for round := range 20 {
		var batch []version
		deletes := r.IntN(11) // of ten
		for _, key := range r.Perm(1500)[:r.IntN(1500)] {
			v := version{id: id{"dialog", fmt.Sprint(key)}}
			delete(want, v.String())
			if r.IntN(10) >= deletes {
				size := r.IntN(300)
				if r.IntN(200) == 0 {
					size = r.IntN(3 * pageSize)
				}
				v.value = fmt.Appendf(nil, "%*d", size, round)
				want[v.String()] = string(v.value)
			}
			batch = append(batch, v)
		}
		must(t, f.write(t.Context(), batch))
		info, err := f.file.Stat()
		must(t, err)
		if c := readContents(f.file, info.Size()); c.damage != nil || !maps.Equal(c.state(), want) {
			t.Fatalf("round %d: %d records of %d, %v", round, len(c.versions), len(want), c.damage)
		}
	}
}

func TestAFlippedBitIsFoundOrHarmless(t *testing.T) {
	t.Parallel()
	r := rand.New(rand.NewPCG(4, 4))
	file, all := filledFile(t)
	p := pages{file: bytes.NewReader(file)}
	m, _ := p.currentMeta()
	file = file[:m.total*pageSize]
	path := fileWith(t, nil).File
	for range 150 {
		// The structure is at the pages' beginnings.
		at, bit := (2+r.IntN(int(m.total)-2))*pageSize+r.IntN(1<<(4+r.IntN(5))), byte(1)<<r.IntN(8)
		file[at] ^= bit
		if c := contentsOf(file); c.damage == nil {
			must(t, os.WriteFile(path, file, 0o600))
			if !maps.Equal(c.state(), all) || !takesAWrite(t, path) {
				t.Fatalf("bit %#x of byte %d is neither", bit, at)
			}
		}
		file[at] ^= bit
	}
}

// takesAWrite reports whether a file is still sound after bbolt has replaced every record in it.
func takesAWrite(t *testing.T, path string) bool {
	f := &fileBackend{path: path}
	defer f.close()
	s, err := f.load(t.Context())
	must(t, err)
	f.db.NoSync, f.db.AllocSize = true, 0
	must(t, f.write(t.Context(), s.versions))
	return contentsOf(readFile(t, path)).damage == nil
}

func FuzzReadContents(f *testing.F) {
	file := fixture(f)
	file = file[:len(bytes.TrimRight(file, "\x00"))/pageSize*pageSize+pageSize]
	f.Add(uint32(4*pageSize), []byte{4, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0})
	f.Add(uint32(0), []byte{})
	f.Fuzz(func(t *testing.T, at uint32, patch []byte) { // a whole file is too large an input to mutate well
		damaged := bytes.Clone(file)
		copy(damaged[int(at)%len(file):], patch)
		if c := contentsOf(damaged); c.damage == nil && len(c.versions) != 0 && len(c.versions) != len(fixtureRecords()) {
			t.Errorf("%d records, and no damage", len(c.versions))
		}
	})
}
