package stakefile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// binaryFormats are files that users may well bring, by their first bytes.
var binaryFormats = []struct{ magic, advice string }{
	{"PK\x03\x04", "a workbook or a zip archive: save the sheet as CSV, or unpack it"},
	{"\xd0\xcf\x11\xe0", "an Excel workbook: save the sheet as CSV"},
	{"\x28\xb5\x2f\xfd", "packed with zstd: unpack it first"},
	{"\xfd7zXZ", "packed with xz: unpack it first"},
	{"BZh91AY", "packed with bzip2: unpack it first"},
	{"\x1f\x8b", "gzipped twice: unpack it first"},
	{"PAR1\x15", "a Parquet file: export it as CSV"},
	{"%PDF-", "a PDF document"},
}

// readText unpacks and decodes a source into UTF-8 with \n between lines. It
// takes the unpacked size from room.
func readText(r io.Reader, room *int, n *notes) (string, error) {
	raw, err := unpack(r, *room)
	if err != nil {
		return "", err
	}
	*room -= len(raw)
	for _, f := range binaryFormats {
		if bytes.HasPrefix(raw, []byte(f.magic)) {
			return "", refuse(ErrFormat, "is %s", f.advice)
		}
	}
	enc, unit := wideEncoding(raw)
	if enc != nil && len(raw)%unit != 0 {
		return "", refuse(ErrFormat, "is UTF-%d, but ends within a character: it was cut short or appended to", 8*unit)
	}
	if enc != nil {
		if raw, err = enc.NewDecoder().Bytes(raw); err != nil {
			return "", refuse(ErrFormat, "cannot be decoded: %v", err)
		}
	} else if !utf8.Valid(raw) {
		raw = decodeLegacy(raw, n)
	}
	raw = removeColours(raw, n)
	// Byte-order marks also turn up where files were joined, and DOS tools end a file with Ctrl-Z.
	text := strings.TrimRight(string(raw), "\x1a\x00")
	for _, swap := range [][2]string{{"\ufeff", ""}, {"\r\n", "\n"}, {"\r", "\n"}} {
		text = strings.ReplaceAll(text, swap[0], swap[1])
	}
	if at := strings.IndexByte(text, 0); at >= 0 {
		return "", refuse(ErrFormat, "line %d: holds a zero byte: it is not text, or mixes encodings", lineAt(text, at))
	}
	if fenced, ok := strings.CutSuffix(strings.TrimRight(text, "\n "), "\n```"); ok && strings.HasPrefix(text, "```") {
		text = strings.TrimLeftFunc(fenced, func(r rune) bool { return r != '\n' }) // copied from a Markdown page
	}
	if trim(text) == "" {
		return "", refuse(ErrFormat, "is empty")
	}
	return text, nil
}

func unpack(r io.Reader, room int) ([]byte, error) {
	buffered := bufio.NewReader(r)
	r = buffered
	magic, err := buffered.Peek(2)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	packed := string(magic) == "\x1f\x8b"
	var raw []byte
	if err = nil; packed {
		r, err = gzip.NewReader(buffered)
	}
	if err == nil {
		raw, err = io.ReadAll(io.LimitReader(r, int64(room)+1))
	}
	switch {
	case err != nil && packed:
		return nil, refuse(ErrFormat, "is gzipped, but damaged or cut short: %v", err)
	case len(raw) > room:
		return nil, refuse(ErrTooLarge, "unpacks to more than %d MiB: keep only ids and stake", maxSize>>20)
	}
	return raw, err
}

// wideEncoding recognises UTF-16 and UTF-32, and returns the size of their unit.
// Without a byte-order mark, the zero bytes of digits and separators tell.
func wideEncoding(raw []byte) (encoding.Encoding, int) {
	has := func(prefix string) bool { return bytes.HasPrefix(raw, []byte(prefix)) }
	var zeros [2]int
	sample := raw[:min(len(raw), 4096)]
	for i, b := range sample {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case has("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case has("\xff\xfe"), zeros[1] > len(sample)/5 && zeros[1] > 8*zeros[0]:
		return utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM), 2
	case has("\xfe\xff"), zeros[0] > len(sample)/5 && zeros[0] > 8*zeros[1]:
		return utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM), 2
	}
	return nil, 1
}

// legacyNote is the note on a file that is in none of the Unicode encodings.
const legacyNote = "not UTF-8: read as Windows-1252, which may misspell names but changes no amount"

// decodeLegacy reads text that is not valid UTF-8 as Windows-1252. If most of it
// is UTF-8 after all, only the stray bytes are read in that way.
func decodeLegacy(raw []byte, n *notes) []byte {
	var wide, stray int
	for rest := raw; len(rest) > 0; {
		r, size := utf8.DecodeRune(rest)
		if size > 1 {
			wide++
		} else if r == utf8.RuneError {
			stray++
		}
		rest = rest[size:]
	}
	mostlyUTF8 := wide >= stray
	if mostlyUTF8 {
		n.count(stray, "stray bytes that are not UTF-8, read as Windows-1252")
	} else {
		n.add(legacyNote)
	}
	text := make([]byte, 0, len(raw)+stray)
	for len(raw) > 0 {
		r, size := utf8.DecodeRune(raw)
		if size == 1 || !mostlyUTF8 {
			// Five bytes have no character there. Other code pages use them, and ids
			// that differ in them must stay apart.
			if r, size = charmap.Windows1252.DecodeByte(raw[0]), 1; r == utf8.RuneError {
				r = rune(raw[0])
			}
		}
		text, raw = utf8.AppendRune(text, r), raw[size:]
	}
	return text
}

var colourCode = regexp.MustCompile(`\x1b\[[0-9;]*m`)

// removeColours undoes the colouring of output that was captured from a terminal.
func removeColours(raw []byte, n *notes) []byte {
	if bytes.IndexByte(raw, '\x1b') < 0 {
		return raw
	}
	codes := 0
	raw = colourCode.ReplaceAllFunc(raw, func([]byte) []byte {
		codes++
		return nil
	})
	n.count(codes, "terminal colour codes, removed")
	return raw
}

// trim removes spaces of any kind, and the invisible marks that pasted text carries.
func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || r >= utf8.RuneSelf && unicode.Is(unicode.Cf, r)
	})
}

func lineAt(text string, offset int) int {
	return 1 + strings.Count(text[:min(offset, len(text))], "\n")
}
