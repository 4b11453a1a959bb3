package store

import "github.com/trans-net/transnet/store/internal/storeerr"

// Errors that callers can tell apart with errors.Is.
var (
	ErrNotFound          = storeerr.ErrNotFound
	ErrUnknownCollection = storeerr.ErrUnknownCollection
	ErrInvalid           = storeerr.ErrInvalid
	ErrExists            = storeerr.ErrExists
	ErrIncomplete        = storeerr.ErrIncomplete
	ErrUnavailable       = storeerr.ErrUnavailable
	ErrTooFewCopies      = storeerr.ErrTooFewCopies
	ErrFull              = storeerr.ErrFull
	ErrClosed            = storeerr.ErrClosed
	ErrDenied            = storeerr.ErrDenied
	// ErrConditionFailed means that a write with a condition changed nothing, and never will.
	ErrConditionFailed = storeerr.ErrConditionFailed

	// ErrUncertain joins the error of a write that was not acknowledged but may yet take effect. If a write of one record
	// fails without ErrUncertain, it changed nothing.
	ErrUncertain = storeerr.ErrUncertain

	// ErrNotSent is how a Network says that a request was surely not handled.
	ErrNotSent = storeerr.ErrNotSent
)
