package memo

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTableKeepsTheLatestEntriesAndTheFirstValueOfEach(t *testing.T) {
	table := New[int, string](3)
	for key := range 10 {
		table.Put(key, "first")
		assert.Equal(t, "first", table.Put(key, "second"))
	}
	for key := range 10 {
		_, ok := table.Get(key)
		assert.Equal(t, key >= 7, ok, key)
	}
}
