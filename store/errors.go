package store

import (
	"errors"
	"fmt"
)

// Errors that callers can tell apart with errors.Is.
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

	// ErrUncertain joins the error of a write that was not acknowledged but may yet take effect.
	// A failed write of one record without it changed nothing.
	ErrUncertain = errors.New("the write may or may not take effect")

	// ErrNotSent is how a Network says that a request was surely not handled.
	ErrNotSent = errors.New("request not delivered")
)

func invalidf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrInvalid, fmt.Sprintf(format, args...))
}

func incompletef(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrIncomplete, fmt.Sprintf(format, args...))
}

// invalid marks err, if there is one, as the caller's mistake.
func invalid(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrInvalid, err)
}

func unavailable(err error) error { return fmt.Errorf("%w: %w", ErrUnavailable, err) }

func isIncomplete(err error) bool { return errors.Is(err, ErrIncomplete) }
