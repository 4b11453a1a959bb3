package datadir

import (
	"errors"

	"golang.org/x/sys/windows"
)

// heldByAnother reports whether locking failed because the lock is taken. On Windows, opening the file locks it.
func heldByAnother(err error) bool { return errors.Is(err, windows.ERROR_SHARING_VIOLATION) }
