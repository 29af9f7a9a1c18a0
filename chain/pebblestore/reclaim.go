package pebblestore

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/blob"
	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/sstable/colblk"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble wins back the space of deleted bodies by rewriting their file, one at a
// time. If that file is damaged it panics, on a goroutine of its own. If the
// rewrite fails otherwise it tries again at once, and leaks a goroutine each time.
//
// So a reclaimer is a file system that reads the file through before it lets a
// rewrite create the new one, and after any failure it has Pebble rewrite no more.
type reclaimer struct {
	vfs.FS
	report  func(error)
	input   atomic.Pointer[string] // the name of the file that is being rewritten
	stopped atomic.Bool
}

const rewriteCategory = "pebble-blob-file-rewrite"

// garbageRatio is the share of deleted bodies from which files are rewritten.
func (r *reclaimer) garbageRatio() float64 {
	if r.stopped.Load() {
		return 1 // never
	}
	return reclaimFrom
}

func (r *reclaimer) begin(info pebble.BlobFileRewriteInfo) {
	r.input.Store(new(info.Input.DiskFileNum.String() + ".blob"))
}

func (r *reclaimer) end(info pebble.BlobFileRewriteInfo) {
	if info.Err != nil && !errors.Is(info.Err, pebble.ErrCancelledCompaction) {
		r.stopped.Store(true)
		r.report(fmt.Errorf("dead forks keep their space until the store is opened again: %w", info.Err))
	}
}

func (r *reclaimer) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if category == rewriteCategory {
		input := r.PathJoin(r.PathDir(name), *r.input.Load())
		if err := readThrough(r.FS, input); err != nil {
			return nil, fmt.Errorf("reading %s: %w", input, err)
		}
	}
	return r.FS.Create(name, category)
}

// readThrough checks every checksum in a file of bodies.
func readThrough(disk vfs.FS, name string) error {
	file, err := disk.Open(name)
	if err != nil {
		return err
	}
	defer file.Close() // which is all that closing the readers on it would do
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return err
	}
	ctx := context.Background()
	reader, err := blob.NewFileReader(ctx, readable, blob.FileReaderOptions{})
	if err != nil {
		return err
	}
	index, err := reader.ReadIndexBlock(ctx, block.NoReadEnv, nil)
	if err != nil {
		return err
	}
	defer index.Release()

	// After a header of 4 bytes, the index's second column has the blocks' bounds.
	var columns colblk.BlockDecoder
	columns.Init(index.BlockData(), 4)
	bounds := colblk.DecodeColumn(&columns, 1, columns.Rows()+1, colblk.DataTypeUint, colblk.DecodeUnsafeUints)
	for i := range columns.Rows() {
		place := block.Handle{Offset: bounds.At(i), Length: bounds.At(i+1) - bounds.At(i) - block.TrailerLen}
		values, err := reader.ReadValueBlock(ctx, block.NoReadEnv, nil, place)
		if err != nil {
			return err
		}
		values.Release()
	}
	return nil
}
