package disk

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
)

// ErrDamaged marks a failure that opening the database again will not mend. See Salvage.
var ErrDamaged = errors.New("the database is damaged")

// ErrUnreadable marks an error of the system that may be a bad block, or may pass.
var ErrUnreadable = errors.New("a file cannot be read")

// ofRead marks an error in reading a file that a bad block would give.
func ofRead(err error) error {
	if errors.Is(err, syscall.EIO) {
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
	_ = l.failure.set(errors.New(firstLine(fmt.Sprintf(format, args...))))
}

// firstLine leaves out the stack trace that Pebble's messages may have.
func firstLine(message string) string {
	line, _, _ := strings.Cut(message, "\n")
	return line
}
