// Package storeerr has the errors that the store's packages share. Package store exports those that callers test for.
package storeerr

import (
	"errors"
	"fmt"
	"strings"

	"github.com/trans-net/transnet/internal/access"
)

// The kinds of failure that callers can tell apart.
var (
	ErrNotFound          = errors.New("key not found")
	ErrUnknownCollection = errors.New("unknown collection")
	ErrInvalid           = errors.New("invalid input")
	ErrExists            = errors.New("collection exists with another schema")
	ErrIncomplete        = errors.New("data is incomplete")
	ErrUnavailable       = errors.New("unavailable")
	ErrTooFewCopies      = errors.New("too few copies")
	ErrFull              = errors.New("storage is full")
	ErrClosed            = errors.New("node is closed")
	ErrUncertain         = errors.New("the write may or may not take effect")
	ErrConditionFailed   = errors.New("the condition failed")
	ErrDropped           = errors.New("it has been dropped")
	ErrDenied            = access.ErrDenied
	ErrNotSent           = errors.New("request not delivered")
)

// ErrGarbled is for a response that no correct node would give.
var ErrGarbled = errors.New("the answer does not fit the question")

// Invalid marks err, if there is one, as the caller's mistake.
func Invalid(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrInvalid, err)
}

// Invalidf describes a caller's mistake.
func Invalidf(format string, args ...any) error { return Invalid(fmt.Errorf(format, args...)) }

// Incompletef describes data that only absent nodes have.
func Incompletef(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrIncomplete, fmt.Sprintf(format, args...))
}

// Unavailable marks err as a failure to reach other nodes.
func Unavailable(err error) error { return fmt.Errorf("%w: %w", ErrUnavailable, err) }

// Cause returns the text of an ErrIncomplete without that prefix, for a refusal whose receiver adds the prefix again.
func Cause(err error) string { return strings.TrimPrefix(err.Error(), ErrIncomplete.Error()+": ") }
