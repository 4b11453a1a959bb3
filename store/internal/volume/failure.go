package volume

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/redact"

	"github.com/trans-net/transnet/internal/diskerr"
)

// ErrDamaged marks a failure that opening the database again will not mend. The database must be salvaged.
var ErrDamaged = errors.New("the database is damaged")

// ErrUnreadable marks an error of the system that may be a bad block, or may pass.
var ErrUnreadable = errors.New("a file cannot be read")

// ofRead marks an error in reading a file that a bad block would give.
func ofRead(err error) error {
	if diskerr.Of(err) == diskerr.Damaged {
		return fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	return err
}

func damaged(err error) error { return fmt.Errorf("%w: %w", ErrDamaged, err) }

// A Failure is the first thing that went wrong with a database, after which it takes no more changes.
type Failure struct {
	once  sync.Once
	done  chan struct{}
	cause atomic.Pointer[error]
}

func newFailure() *Failure { return &Failure{done: make(chan struct{})} }

// Failed is closed when a read or a write has failed, or damage has shown.
// The files then stay as they are, and the database is of no more use until it is opened again.
func (f *Failure) Failed() <-chan struct{} { return f.done }

// Fail makes err the failure, unless there is one. It returns err, for the caller to pass on.
func (f *Failure) Fail(err error) error {
	f.once.Do(func() {
		f.cause.Store(&err)
		close(f.done)
	})
	return err
}

// Err returns why the database has failed, or nil.
func (f *Failure) Err() error {
	if cause := f.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// Diagnose says what is behind an error in opening the database or reading what it holds.
// Any is damage, unless the system gave it for a file that is there, or the database is not this program's to open.
func (f *Failure) Diagnose(err error) error {
	if cause := f.Err(); errors.Is(cause, ErrDamaged) || cause != nil && !errors.Is(err, ErrDamaged) {
		err = cause
	}
	if errors.Is(err, ErrDamaged) || foreign(err) || ofSystem(err) && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return damaged(errors.New(firstLine(err.Error())))
}

// foreign recognises a database that is open already or of a later format. Pebble has no errors to compare with.
func foreign(err error) bool {
	text := err.Error()
	return strings.Contains(text, "lock held by current process") || strings.Contains(text, "format major version")
}

// Try makes a call into Pebble, which trusts its files enough to panic over some kinds of damage.
// It returns a panic as an error, and no error quotes a key.
func Try(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = errors.New(redacted("%v", cause))
		}
	}()
	return withoutKeys(call())
}

// Report has Pebble tell the failure of all that goes wrong.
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

// redacted words a message of Pebble's, and leaves the whole of it to the debug level, since it may quote keys.
// Pebble marks the parts that are safe to show.
func redacted(format string, args ...any) string {
	log.Debugf(format, args...)
	return firstLine(redact.Sprintf(format, args...).Redact().StripMarkers())
}

// withoutKeys makes an error of Pebble's fit for a log. Those of the system name only files, and stay as they are.
func withoutKeys(err error) error {
	if err == nil || ofSystem(err) {
		return err
	}
	return &redactedError{redacted("%v", err), err}
}

func ofSystem(err error) bool {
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
