//go:build unix

package datadir

import (
	"errors"
	"io/fs"
)

// heldByAnother reports whether the lock is taken. Pebble returns a PathError only if it cannot open the file.
func heldByAnother(err error) bool { return !errors.As(err, new(*fs.PathError)) }
