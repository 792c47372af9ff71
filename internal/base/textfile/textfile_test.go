package textfile_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
	"unicode/utf8"

	"pgregory.net/rapid"

	"mayday/internal/base/textfile"
)

func inUTF16(order binary.AppendByteOrder, text string) (raw []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		raw = order.AppendUint16(raw, unit)
	}
	return raw
}

func inUTF32(order binary.AppendByteOrder, text string) (raw []byte) {
	for _, r := range text {
		raw = order.AppendUint32(raw, uint32(r))
	}
	return raw
}

func gzipped(raw []byte) []byte {
	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.HuffmanOnly)
	_, _ = w.Write(raw)
	_ = w.Close()
	return packed.Bytes()
}

func savedForms(text string) map[string][]byte {
	marked := "\ufeff" + text
	return map[string][]byte{
		"UTF-8":             []byte(text),
		"UTF-8 with BOM":    []byte(marked),
		"two BOMs":          []byte("\ufeff" + marked),
		"CRLF":              []byte(strings.ReplaceAll(text, "\n", "\r\n")),
		"CR":                []byte(strings.ReplaceAll(text, "\n", "\r")),
		"Ctrl-Z":            []byte(text + "\x1a"),
		"UTF-16LE":          inUTF16(binary.LittleEndian, text),
		"UTF-16BE":          inUTF16(binary.BigEndian, text),
		"UTF-16LE with BOM": inUTF16(binary.LittleEndian, marked),
		"UTF-16BE with BOM": inUTF16(binary.BigEndian, marked),
		"UTF-32LE":          inUTF32(binary.LittleEndian, text),
		"UTF-32BE":          inUTF32(binary.BigEndian, text),
		"UTF-32LE with BOM": inUTF32(binary.LittleEndian, marked),
		"UTF-32BE with BOM": inUTF32(binary.BigEndian, marked),
		"gzip":              gzipped([]byte(text)),
		"gzipped UTF-16":    gzipped(inUTF16(binary.LittleEndian, marked)),
	}
}

func TestEverySavedFormGivesTheSameText(t *testing.T) {
	// Without a byte-order mark, UTF-16 and UTF-32 are recognised only if most characters are ASCII.
	mostlyASCII := rapid.StringMatching(`([abcXYZ019,;: 	
"]{7,9}[äß€Ж一東🚑]?)*`)
	rapid.Check(t, func(t *rapid.T) {
		// The repeats take some texts past the head of the file, and past a buffer.
		text := "a: 1\n" + strings.Repeat(mostlyASCII.Draw(t, "text"), rapid.IntRange(1, 40).Draw(t, "repeats"))
		for form, raw := range savedForms(text) {
			// One byte at a time splits every character and every CRLF.
			r, err := textfile.NewReader(iotest.OneByteReader(bytes.NewReader(raw)))
			if err != nil {
				t.Fatalf("%s: %v", form, err)
			}
			if got, err := r.ReadAll(); err != nil || string(got) != text || r.Guessed() {
				t.Fatalf("%s: got %q, %v, guessed %t; want %q", form, got, err, r.Guessed(), text)
			}
		}
	})
}

func TestLegacyBytesAreReadAsWindows1252AndReported(t *testing.T) {
	for raw, want := range map[string]string{
		"D\xf6bling \x80":        "Döbling €",
		"Süd and a stray \x96 x": "Süd and a stray – x",
		"caf\xe9":                "café",
	} {
		r, err := textfile.NewReader(strings.NewReader(raw))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := r.ReadAll(); err != nil || string(got) != want || !r.Guessed() {
			t.Errorf("%q gives %q, %v, guessed %t; want %q, guessed", raw, got, err, r.Guessed(), want)
		}
	}
}

func TestWhatIsNotTextIsNamed(t *testing.T) {
	packed := gzipped([]byte(strings.Repeat("LTE,232,01\n", 500)))
	for raw, want := range map[string]string{
		"PK\x03\x04\x14\x00":                           "save the sheet as CSV",
		"SQLite format 3\x00":                          "GeoPackage",
		"\x00\x00\x27\x0a\x00\x00\x00\x00":             "shapefile",
		string(packed[:len(packed)-20]):                "cut short",
		string(packed[:5]):                             "cut short",
		strings.Repeat("a,b\n", 200) + "\x00\x00\x00a": "NUL",
	} {
		if _, err := textfile.Decode([]byte(raw)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.12q: got %v, want %q", raw, err, want)
		}
	}
}

func TestReadNamesTheFileInItsErrors(t *testing.T) {
	path := filepath.Join(t.TempDir(), "cells.csv")
	if _, err := textfile.Read(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("missing file: %v", err)
	}
	if err := os.WriteFile(path, []byte("PK\x03\x04"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := textfile.Read(path); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("workbook: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, raw := range savedForms("mcc;mnc\n232;Süd\n") {
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		text, err := textfile.Decode(raw)
		if err == nil && (!utf8.Valid(text) || bytes.ContainsAny(text, "\x00\r\ufeff")) {
			t.Fatalf("%q gives %q, which is not clean", raw, text)
		}
	})
}
