package quicnet

import (
	"bytes"
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/chain"
	"github.com/stakemesh/stakemesh/fnet"
)

func TestWireOfVersion1IsReadAndWritten(t *testing.T) {
	sample, err := os.ReadFile("testdata/v1/control-lane.bin")
	require.NoError(t, err)
	r := bytes.NewBuffer(sample)
	g, err := readGreeting(r, newGreeting(chain.ID{0xaa}, 0))
	require.NoError(t, err)
	require.EqualValues(t, 0x0102030405060708, g.instance)
	again := append(newGreeting(g.network, g.instance).encode(), r.Next(8)...) // the serial number
	for _, want := range [][2]int{{128, 5}, {129, 300}, {0, 0}} {
		kind, size, err := readFrameHeader(r)
		require.NoError(t, err)
		require.Equal(t, want, [2]int{int(kind), size})
		again = append(appendFrameHeader(again, kind, size), r.Next(size)...)
	}
	require.Equal(t, sample, again)
}

// What is accepted must be exactly what would have been written.
func requireCanonical(t *testing.T, data []byte, rest *bytes.Reader, encoded []byte) {
	unread, _ := io.ReadAll(rest)
	require.Equal(t, data, append(encoded, unread...))
}

func FuzzFrameHeader(f *testing.F) {
	for _, size := range []int{0, 127, 128, fnet.MaxMessageSize, fnet.MaxMessageSize + 1} {
		f.Add(appendFrameHeader(nil, 7, size))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		r := bytes.NewReader(data)
		if kind, size, err := readFrameHeader(r); err == nil {
			require.LessOrEqual(t, size, fnet.MaxMessageSize)
			requireCanonical(t, data, r, appendFrameHeader(nil, kind, size))
		}
	})
}

func FuzzGreeting(f *testing.F) {
	f.Add(newGreeting(chain.ID{}, 1).encode())
	f.Add(newGreeting(chain.ID{1}, 0).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		r := bytes.NewReader(data)
		if g, err := readGreeting(r, newGreeting(chain.ID{}, 0)); err == nil {
			require.Zero(t, g.network)
			requireCanonical(t, data, r, g.encode())
		}
	})
}
