package agreement

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAFrameOfVersionOneIsStillRead(t *testing.T) {
	want := frame{NewInstance("sample").Sub(1), 258, 3, []byte("payload")}
	data, err := os.ReadFile("testdata/v1/frame.bin")
	require.NoError(t, err)
	got, ok := decodeFrame(data)
	require.True(t, ok)
	require.Equal(t, want, got)
	data[0] = 2
	_, ok = decodeFrame(data)
	require.False(t, ok)
}

func FuzzAFrameHasOneEncoding(f *testing.F) {
	f.Add(frame{Instance{1}, 2, 3, []byte{4}}.encode())
	f.Add([]byte{1})
	f.Fuzz(func(t *testing.T, data []byte) {
		if decoded, ok := decodeFrame(data); ok {
			require.Equal(t, data, decoded.encode())
		}
	})
}
