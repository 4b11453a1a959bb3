package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/redact"

	"github.com/trans-net/transnet/internal/diskerr"
)

// ErrDamaged marks a failure that opening the database again will not mend. See Salvage.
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

// A failure is the first thing that went wrong with a database, after which it takes no more changes.
type failure struct {
	once  sync.Once
	done  chan struct{}
	cause atomic.Pointer[error]
}

func newFailure() *failure { return &failure{done: make(chan struct{})} }

// set returns err, for the caller to pass on.
func (f *failure) set(err error) error {
	f.once.Do(func() {
		f.cause.Store(&err)
		close(f.done)
	})
	return err
}

func (f *failure) err() error {
	if cause := f.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// A pebbleLogger keeps Pebble's routine notes out of a node's log, and its fatal ones from ending the process.
type pebbleLogger struct{ failure *failure }

func (pebbleLogger) Infof(format string, args ...any)  { log.Debugf(format, args...) }
func (pebbleLogger) Errorf(format string, args ...any) { log.Debugf(format, args...) }

func (l pebbleLogger) Fatalf(format string, args ...any) {
	_ = l.failure.set(errors.New(redacted(format, args...)))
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

// A file that is unreadable twice, at least the first span apart and at most the second, counts as damaged.
const (
	glitch       = 30 * time.Second
	glitchMemory = 24 * time.Hour
)

// Triage decides from a database's failures whether it must be salvaged.
type Triage struct {
	damage     error
	unreadable time.Time // when a file was first found unreadable
}

// Note takes a failure, or nil.
func (t *Triage) Note(err error) {
	since := time.Since(t.unreadable)
	switch {
	case errors.Is(err, ErrDamaged):
		t.damage = err
	case !errors.Is(err, ErrUnreadable):
	case since > glitchMemory:
		t.unreadable = time.Now()
	case since >= glitch:
		t.damage = err
	}
}

// Damage returns why the database must be salvaged, or nil if it need only be opened again.
func (t *Triage) Damage() error { return t.damage }
