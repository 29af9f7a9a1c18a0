package praos

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/stakemesh/stakemesh/internal/wire"
)

// formatVersion is the version of headers and of every stored file.
const formatVersion = 1

// A stored file is a line that names its kind and version, its content in CBOR,
// and the SHA-256 of both.
func fileKind(kind string) string { return "stakemesh " + kind + " v" }

func fileTitle(kind string) []byte { return fmt.Appendf(nil, "%s%d\n", fileKind(kind), formatVersion) }

func encodeFile[T any](kind string, content T) []byte { return sealFile(kind, wire.Encode(content)) }

func sealFile(kind string, content []byte) []byte {
	data := append(fileTitle(kind), content...)
	sum := sha256.Sum256(data)
	return append(data, sum[:]...)
}

func decodeFile[T any](kind string, data []byte) (content T, err error) {
	if !bytes.HasPrefix(data, []byte(fileKind(kind))) {
		return content, fmt.Errorf("not a stakemesh %s file, or one that was saved again as text", kind)
	}
	line, _, _ := bytes.Cut(data[len(fileKind(kind)):], []byte("\n"))
	if version, err := strconv.Atoi(string(line)); err == nil && version != formatVersion {
		return content, fmt.Errorf("the file is of version %d, and this release reads version %d", version, formatVersion)
	}
	title, end := fileTitle(kind), len(data)-sha256.Size
	if end < len(title) || !bytes.HasPrefix(data, title) || sha256.Sum256(data[:end]) != [sha256.Size]byte(data[end:]) {
		return content, errors.New("the file is cut short or damaged, as it is if it was copied as text")
	}
	return wire.Decode[T](data[len(title):end])
}

// hash is SHA-256 under a domain tag. All parts but the last have fixed sizes.
func hash(domain string, parts ...[]byte) [32]byte {
	return sha256.Sum256(tagged(domain, parts...))
}

func tagged(domain string, parts ...[]byte) []byte {
	return append([]byte("stakemesh/praos/v1/"+domain+"\x00"), slices.Concat(parts...)...)
}
