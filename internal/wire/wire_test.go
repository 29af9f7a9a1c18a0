package wire_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/stakemesh/stakemesh/internal/wire"
)

func TestAValueHasOneEncoding(t *testing.T) {
	type message struct {
		_   struct{} `cbor:",toarray"`
		N   uint64
		Key [2]byte
	}
	got, err := wire.Decode[message]([]byte{0x82, 0x05, 0x42, 1, 2})
	require.NoError(t, err)
	require.Equal(t, message{N: 5, Key: [2]byte{1, 2}}, got)

	for name, data := range map[string][]byte{
		"padded number":  {0x82, 0x18, 0x05, 0x42, 1, 2},
		"short key":      {0x82, 0x05, 0x41, 1},
		"long key":       {0x82, 0x05, 0x43, 1, 2, 3},
		"trailing byte":  {0x82, 0x05, 0x42, 1, 2, 0},
		"null":           {0xf6},
		"claims 4 GiB":   {0x82, 0x05, 0x5a, 0xff, 0xff, 0xff, 0xff},
		"nothing at all": {},
	} {
		_, err := wire.Decode[message](data)
		require.ErrorIs(t, err, wire.ErrMalformed, name)
	}
}
