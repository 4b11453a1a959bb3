package api

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/trans-net/transnet/node"
)

var (
	// ErrNoNode means that nothing answers at the API's address.
	ErrNoNode = errors.New("no node")

	errBusy     = errors.New("the node is busy")
	errTooLarge = fmt.Errorf("%w: too large", node.ErrInvalid)
	errHalfABox = invalidf("a box needs both min and max, with * for an open side")
	errTooMany  = fmt.Errorf("%w: too many", node.ErrInvalid)
	errNoRoute  = errors.New("no such route")
	errMethod   = errors.New("method not allowed")

	// These two end a handler early, and are no failures.
	errNotModified = errors.New("not modified")
	errHeadersOnly = errors.New("the request is for the headers alone")
)

// kinds gives each error its code and HTTP status. The first match wins.
var kinds = []struct {
	err    error
	code   string
	status int
}{
	{node.ErrDenied, "denied", http.StatusForbidden},
	{node.ErrIncomplete, "incomplete", http.StatusServiceUnavailable},
	{node.ErrNotFound, "not_found", http.StatusNotFound},
	{node.ErrUnknownCollection, "unknown_collection", http.StatusNotFound},
	{errTooLarge, "too_large", http.StatusRequestEntityTooLarge},
	{errTooMany, "too_many", http.StatusTooManyRequests},
	{node.ErrInvalid, "invalid", http.StatusBadRequest},
	{node.ErrExists, "exists", http.StatusConflict},
	{node.ErrConditionFailed, "condition_failed", http.StatusPreconditionFailed},
	{node.ErrTooFewCopies, "too_few_copies", http.StatusServiceUnavailable},
	{node.ErrFull, "full", http.StatusInsufficientStorage},
	{errBusy, "busy", http.StatusServiceUnavailable},
	{errNoRoute, "no_route", http.StatusNotFound},
	{errMethod, "method", http.StatusMethodNotAllowed},
	{node.ErrUnavailable, "unavailable", http.StatusServiceUnavailable},
}

// An Error is a failure as it crosses HTTP. It still matches the node's errors with errors.Is.
type Error struct {
	Message   string `json:"error"`
	Code      string `json:"code"`
	Uncertain bool   `json:"uncertain,omitempty"` // the write may yet take effect
}

func (e *Error) Error() string { return e.Message }

// Is reports whether the error had target as its cause on the server.
func (e *Error) Is(target error) bool {
	for _, k := range kinds {
		if k.code == e.Code && errors.Is(k.err, target) {
			return true
		}
	}
	return e.Uncertain && target == node.ErrUncertain
}

func errorOf(err error) (*Error, int) {
	e := &Error{Message: err.Error(), Code: "unavailable", Uncertain: errors.Is(err, node.ErrUncertain)}
	for _, k := range kinds {
		if errors.Is(err, k.err) {
			e.Code = k.code
			return e, k.status
		}
	}
	return e, http.StatusServiceUnavailable
}

func invalidf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", node.ErrInvalid, fmt.Sprintf(format, args...))
}
