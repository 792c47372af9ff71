package textfile

import (
	"bytes"
	"fmt"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// checkIsText names the binary formats that people mistake for their text exports.
func checkIsText(head []byte) error {
	for _, format := range []struct{ magic, name, remedy string }{
		{"PK\x03\x04", "a ZIP archive or a workbook", "unpack it, or save the sheet as CSV"},
		{"\xd0\xcf\x11\xe0", "an Excel workbook", "save the sheet as CSV"},
		{"\x00\x00\x27\x0a\x00\x00\x00\x00", "a shapefile", "export it as GeoJSON"},
		{"SQLite format 3\x00", "a GeoPackage or another SQLite database", "export it as GeoJSON or CSV"},
		{"\xfd7zXZ\x00", "compressed with xz", "unpack it, or use gzip"},
		{"\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it, or use gzip"},
		{"\x1f\x8b", "gzipped twice", "unpack it once"},
	} {
		if bytes.HasPrefix(head, []byte(format.magic)) {
			return fmt.Errorf("the file is %s, not text: %s", format.name, format.remedy)
		}
	}
	return nil
}

// wideEncoding tells UTF-16 and UTF-32 from the encodings that extend ASCII, for which it returns nil.
// Without a byte-order mark it goes by the zero bytes of ASCII characters, which every format read here is full of.
func wideEncoding(head []byte) encoding.Encoding {
	var zeros [4]int
	for i, b := range head {
		if b == 0 {
			zeros[i%4]++
		}
	}
	marked := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	mostlyZero := func(i, j int) bool { return min(zeros[i], zeros[j]) > len(head)/5 }
	even, odd := zeros[0]+zeros[2], zeros[1]+zeros[3]
	switch {
	case marked("\xff\xfe\x00\x00"), mostlyZero(2, 3):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case marked("\x00\x00\xfe\xff"), mostlyZero(0, 1):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case marked("\xff\xfe"), !marked("\xfe\xff") && odd > 2*even+len(head)/16:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case marked("\xfe\xff"), even > 2*odd+len(head)/16:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}
