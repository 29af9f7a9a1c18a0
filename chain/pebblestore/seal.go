package pebblestore

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble takes a manifest with a bad end for the work of a crash, and deletes
// the tables that the end names. A store that was closed has not crashed, so
// Close leaves a seal: an empty file whose name has the manifests' checksum.
const sealPrefix = "CLOSED-"

// seals returns the seal that a directory should have, and those that it has.
func seals(disk vfs.FS, dir string) (right string, present []string, err error) {
	names, err := disk.List(dir)
	if err != nil {
		return "", nil, err
	}
	slices.Sort(names)
	sum := crc32.NewIEEE()
	for _, name := range names {
		if strings.HasPrefix(name, sealPrefix) {
			present = append(present, name)
		} else if strings.HasPrefix(name, "MANIFEST-") {
			file, err := disk.Open(disk.PathJoin(dir, name))
			if err != nil {
				return "", nil, err
			}
			_, err = io.Copy(sum, file)
			if err := errors.Join(err, file.Close()); err != nil {
				return "", nil, fmt.Errorf("reading %s: %w", name, err)
			}
		}
	}
	return fmt.Sprintf("%s%08x", sealPrefix, sum.Sum32()), present, nil
}

func (s *Store) seal() error {
	if err := syncDir(s.disk, s.dir); err != nil { // so that no removed manifest comes back
		return err
	}
	name, _, err := seals(s.disk, s.dir)
	if err != nil {
		return err
	}
	return writeFile(s.disk, s.dir, name, nil)
}

// unseal checks the seal, if there is one, and removes it.
func (s *Store) unseal() error {
	right, present, err := seals(s.disk, s.dir)
	if err != nil || len(present) == 0 {
		return err
	}
	if len(present) > 1 || present[0] != right {
		return fmt.Errorf("%w: its manifest has changed since it was closed: %s", ErrDamaged, remedy)
	}
	return errors.Join(s.disk.Remove(s.disk.PathJoin(s.dir, right)), syncDir(s.disk, s.dir))
}
