package datadir

import (
	"errors"

	"golang.org/x/sys/windows"
)

// heldByAnother reports whether a lock failed for that reason. To open the file is to lock it.
func heldByAnother(err error) bool { return errors.Is(err, windows.ERROR_SHARING_VIOLATION) }
