package volume

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/redact"

	"github.com/trans-net/transnet/internal/diskerr"
)

// ErrDamaged marks a failure that opening the database again will not mend. The database must be salvaged.
var ErrDamaged = errors.New("the database is damaged")

// ErrUnreadable marks an operating system error that may mean a bad block, or may be transient.
var ErrUnreadable = errors.New("a file cannot be read")

// wrapReadError adds ErrUnreadable to a read error that a bad block could have caused.
func wrapReadError(err error) error {
	if diskerr.Of(err) == diskerr.Damaged {
		return fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	return err
}

func damaged(err error) error { return fmt.Errorf("%w: %w", ErrDamaged, err) }

// A Failure holds the first error of a database, after which the database takes no more changes.
type Failure struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
}

func newFailure() *Failure {
	ctx, cancel := context.WithCancelCause(context.Background())
	return &Failure{ctx, cancel}
}

// Failed returns a channel that is closed when a read or a write has failed, or damage has been found. The files then
// stay as they are, and the database is unusable until it is opened again.
func (f *Failure) Failed() <-chan struct{} { return f.ctx.Done() }

// Fail records err, unless a failure is already recorded. It returns err, for the caller to pass on.
func (f *Failure) Fail(err error) error {
	f.cancel(err)
	return err
}

// Err returns why the database has failed, or nil.
func (f *Failure) Err() error { return context.Cause(f.ctx) }

// Diagnose classifies an error from opening or reading the database. Every error counts as ErrDamaged, except when the
// database is locked or of a later format, or the operating system gave the error for a file that exists.
func (f *Failure) Diagnose(err error) error {
	if cause := f.Err(); errors.Is(cause, ErrDamaged) || cause != nil && !errors.Is(err, ErrDamaged) {
		err = cause
	}
	if errors.Is(err, ErrDamaged) || foreign(err) || isSystemError(err) && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return damaged(errors.New(firstLine(err.Error())))
}

// foreign recognises a database that is already open or of a later format. Pebble has no sentinel errors for these.
func foreign(err error) bool {
	text := err.Error()
	return strings.Contains(text, "lock held by current process") || strings.Contains(text, "format major version")
}

// Try makes a call into Pebble, which panics on some kinds of damage. It returns a panic as an error, and removes keys
// from the error's text.
func Try(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = errors.New(redacted("%v", cause))
		}
	}()
	return withoutKeys(call())
}

// Report sets options so that Pebble's fatal errors and reports of corruption fail the database.
func (f *Failure) Report(opts *pebble.Options) {
	opts.Logger = pebbleLogger{f}
	opts.EventListener = &pebble.EventListener{
		DataCorruption: func(info pebble.DataCorruptionInfo) {
			_ = f.Fail(damaged(fmt.Errorf("%s: %s", info.Path, firstLine(withoutKeys(info.Details).Error()))))
		},
	}
}

// A pebbleLogger keeps Pebble's routine notes out of a node's log, and its fatal ones from ending the process.
type pebbleLogger struct{ failure *Failure }

func (pebbleLogger) Infof(format string, args ...any)  { log.Debugf(format, args...) }
func (pebbleLogger) Errorf(format string, args ...any) { log.Debugf(format, args...) }

func (l pebbleLogger) Fatalf(format string, args ...any) {
	_ = l.failure.Fail(errors.New(redacted(format, args...)))
}

// redacted formats a message from Pebble with only the parts that Pebble marks as safe, since the rest may quote keys.
// It logs the whole message at debug level.
func redacted(format string, args ...any) string {
	log.Debugf(format, args...)
	return firstLine(redact.Sprintf(format, args...).Redact().StripMarkers())
}

// withoutKeys redacts an error from Pebble. Operating system errors name only files, and are returned unchanged.
func withoutKeys(err error) error {
	if err == nil || isSystemError(err) {
		return err
	}
	return &redactedError{redacted("%v", err), err}
}

func isSystemError(err error) bool {
	_, ofPath := errors.AsType[*fs.PathError](err)
	_, ofCall := errors.AsType[syscall.Errno](err)
	return ofPath || ofCall
}

type redactedError struct {
	text  string
	cause error
}

func (e *redactedError) Error() string { return e.text }
func (e *redactedError) Unwrap() error { return e.cause }

// firstLine leaves out the stack trace that Pebble's messages may have.
func firstLine(message string) string {
	line, _, _ := strings.Cut(message, "\n")
	return line
}
