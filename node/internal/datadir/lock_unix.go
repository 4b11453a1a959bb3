//go:build unix

package datadir

import (
	"errors"
	"io/fs"
)

// heldByAnother reports whether a lock failed for that reason. Pebble names the path only if it cannot open the file.
func heldByAnother(err error) bool { return !errors.As(err, new(*fs.PathError)) }
