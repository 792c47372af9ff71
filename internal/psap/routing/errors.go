package routing

import (
	"fmt"
)

// FileError is a fault in an area file or a cell table.
type FileError struct {
	Path  string
	Place string // such as "row 12" or "feature 3 (Graz)"; empty for the file as a whole
	Err   error  // the cause and the remedy
}

func (e *FileError) Error() string { return describe(e.Path, e.Place, e.Err.Error()) }

func (e *FileError) Unwrap() error { return e.Err }

// Warning is something in a file that was left out or had to be guessed.
type Warning struct {
	Path  string
	Place string // of the first occurrence
	Text  string // the cause and the remedy
	More  int    // how many other places in the file have the same fault
}

func (w Warning) String() string {
	if w.More > 0 {
		return describe(w.Path, fmt.Sprintf("%s and %d more", w.Place, w.More), w.Text)
	}
	return describe(w.Path, w.Place, w.Text)
}

// RowPlace returns the place of a row of a table.
func RowPlace(row uint32) string { return fmt.Sprintf("row %d", row) }

func describe(path, place, text string) string {
	if place == "" {
		return path + ": " + text
	}
	return path + ": " + place + ": " + text
}

// warnings collects one warning for each file and text, so that a fault in a million rows makes one line.
type warnings struct {
	list  []Warning
	index map[[2]string]int
}

func (w *warnings) add(path, place, text string) {
	key := [2]string{path, text}
	if i, ok := w.index[key]; ok {
		w.list[i].More++
		return
	}
	if w.index == nil {
		w.index = map[[2]string]int{}
	}
	w.index[key], w.list = len(w.list), append(w.list, Warning{Path: path, Place: place, Text: text})
}
