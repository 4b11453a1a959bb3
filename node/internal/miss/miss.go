// Package miss tells packages router and transnetds which errors they may report as "not found".
package miss

import (
	"errors"

	"github.com/trans-net/transnet/node"
)

// Is reports whether an error proves that nothing is there. An error about incomplete data never does.
func Is(err error) bool {
	missing := errors.Is(err, node.ErrNotFound) || errors.Is(err, node.ErrUnknownCollection)
	return missing && !errors.Is(err, node.ErrIncomplete)
}
