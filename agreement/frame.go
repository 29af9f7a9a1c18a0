package agreement

import (
	"encoding/binary"
	"math"

	"github.com/stakemesh/stakemesh/internal/roundmsg"
)

// frame carries a payload between two meshes:
//
//	version:1 instance:32 round:4 index:4 payload
//
// The index numbers one round's messages to one party, so that they can be sent
// again on a new connection and still count once.
type frame struct {
	instance     Instance
	round, index int
	payload      []byte
}

const frameHeaderSize = 1 + 32 + 4 + 4

func (f frame) encode() []byte {
	b := append(make([]byte, 0, frameHeaderSize+len(f.payload)), roundmsg.Version)
	b = binary.BigEndian.AppendUint32(append(b, f.instance[:]...), uint32(f.round))
	return append(binary.BigEndian.AppendUint32(b, uint32(f.index)), f.payload...)
}

func decodeFrame(b []byte) (frame, bool) {
	if len(b) < frameHeaderSize || b[0] != roundmsg.Version {
		return frame{}, false
	}
	round, index := binary.BigEndian.Uint32(b[33:]), binary.BigEndian.Uint32(b[37:])
	return frame{Instance(b[1:]), int(round), int(index), b[frameHeaderSize:]}, max(round, index) <= math.MaxInt32
}
