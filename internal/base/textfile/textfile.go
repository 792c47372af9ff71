// Package textfile reads text as editors, spreadsheets and GIS tools save it, and gives clean UTF-8:
// not compressed, without byte-order marks, and with LF at the end of each line.
package textfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/transform"
)

// MaxSize is the most text that [Read] and [Decode] hold in memory. A [Reader] has no limit.
const MaxSize = 1 << 30

// headSize is how much of a file is examined to tell its encoding.
const headSize = 512

var errTooLarge = errors.New("the text is longer than 1 GiB: split or simplify the file")

// Read returns the text of a file.
func Read(path string) ([]byte, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, err := Decode(raw)
	if err != nil {
		return nil, &os.PathError{Op: "read", Path: path, Err: err}
	}
	return text, nil
}

// Decode returns the text that a file's bytes hold.
func Decode(raw []byte) ([]byte, error) {
	r, err := NewReader(bytes.NewReader(raw))
	if err != nil {
		return nil, err
	}
	return r.ReadAll()
}

// Reader decodes a file as it is read. It takes UTF-8, and UTF-16 and UTF-32 with or without a byte-order mark,
// gzipped or not. A byte that is not UTF-8 is taken as Windows-1252: see [Reader.Guessed].
type Reader struct {
	text    io.Reader
	cleaner cleaner
}

// NewReader examines the start of a file. It fails for a file that is not text, such as a workbook.
func NewReader(file io.Reader) (*Reader, error) {
	source, head, err := peek(file)
	if err == nil && bytes.HasPrefix(head, []byte("\x1f\x8b")) {
		source, head, err = gunzip(source)
	}
	if err != nil {
		return nil, err
	}
	if err := checkIsText(head); err != nil {
		return nil, err
	}
	if wide := wideEncoding(head); wide != nil {
		source = wide.NewDecoder().Reader(source)
	}
	r := new(Reader)
	r.text = transform.NewReader(source, &r.cleaner)
	return r, nil
}

// Read implements [io.Reader].
func (r *Reader) Read(p []byte) (int, error) {
	n, err := r.text.Read(p)
	return n, explainGzip(err)
}

// ReadAll returns the rest of the text, which may be [MaxSize] bytes long.
func (r *Reader) ReadAll() ([]byte, error) {
	text, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	switch {
	case err != nil:
		return nil, err
	case len(text) > MaxSize:
		return nil, errTooLarge
	}
	return text, nil
}

// Guessed reports whether the text read so far held bytes of a legacy code page. Nothing in a file names its code
// page, so a caller whose result depends on characters outside ASCII should then warn.
func (r *Reader) Guessed() bool { return r.cleaner.guessed }

// peek returns the first bytes of source, and a reader that still yields them.
func peek(source io.Reader) (io.Reader, []byte, error) {
	buffered := bufio.NewReader(source)
	head, err := buffered.Peek(headSize)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return buffered, head, explainGzip(err)
}

func gunzip(source io.Reader) (io.Reader, []byte, error) {
	inflated, err := gzip.NewReader(source)
	if err != nil {
		return nil, nil, explainGzip(err)
	}
	return peek(inflated)
}

func explainGzip(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, gzip.ErrChecksum) || errors.Is(err, gzip.ErrHeader) {
		return fmt.Errorf("the gzip data is damaged or cut short (%w): fetch or compress the file again", err)
	}
	return err
}
