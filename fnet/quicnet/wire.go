package quicnet

import (
	"encoding/binary"
	"fmt"
	"io"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/fnet"
)

// Version is the version of the wire, which both ends must share.
const Version = 1

// A greeting is the first thing that each end writes.
type greeting struct {
	network  chain.ID
	instance uint64 // drawn when the endpoint opens, so that a restart shows
}

func (g greeting) encode() []byte {
	b := binary.BigEndian.AppendUint16(nil, Version)
	b = append(b, g.network[:]...)
	return binary.BigEndian.AppendUint64(b, g.instance)
}

// readGreeting reads nothing beyond a version that it does not know. Its
// refusals are read at both ends, so they say neither "ours" nor "theirs".
func readGreeting(r io.Reader, network chain.ID) (greeting, error) {
	var b [2 + len(network) + 8]byte
	if _, err := io.ReadFull(r, b[:2]); err != nil {
		return greeting{}, err
	}
	if version := binary.BigEndian.Uint16(b[:]); version != Version {
		return greeting{}, refusal{fmt.Errorf("%w: got %d, want %d", ErrVersion, version, Version)}
	}
	if _, err := io.ReadFull(r, b[2:]); err != nil {
		return greeting{}, err
	}
	g := greeting{network: chain.ID(b[2:]), instance: binary.BigEndian.Uint64(b[2+len(network):])}
	if g.network != network {
		return greeting{}, refusal{fmt.Errorf("%w: got %s, want %s", ErrNetwork, g.network, network)}
	}
	return g, nil
}

// A refusal is our own verdict on what was read, as opposed to a failure to read.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

// maxLengthBytes is the longest varint of a payload's size.
const maxLengthBytes = 3

// appendFrameHeader appends what goes before a payload: its kind and size.
func appendFrameHeader(b []byte, kind fnet.Kind, size int) []byte {
	return binary.AppendUvarint(append(b, byte(kind)), uint64(size))
}

func readFrameHeader(r io.ByteReader) (kind fnet.Kind, size int, err error) {
	first, err := r.ReadByte()
	if err != nil {
		return 0, 0, err
	}
	for i := range maxLengthBytes {
		b, err := r.ReadByte()
		if err != nil {
			return 0, 0, err
		}
		size |= int(b&0x7f) << (7 * i)
		if b == 0 && i > 0 {
			return 0, 0, refusal{fmt.Errorf("%w: a length is padded", ErrProtocol)}
		}
		if b < 0x80 && size <= fnet.MaxMessageSize {
			return fnet.Kind(first), size, nil
		}
	}
	return 0, 0, refusal{fmt.Errorf("%w: kind %d has more than %d bytes", fnet.ErrTooLarge, first, fnet.MaxMessageSize)}
}
