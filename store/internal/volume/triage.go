package volume

import (
	"errors"
	"time"
)

// Two ErrUnreadable failures count as damage if they are at least glitch and at most glitchMemory apart.
const (
	glitch       = 30 * time.Second
	glitchMemory = 24 * time.Hour
)

// Triage decides from a database's failures whether it must be salvaged.
type Triage struct {
	damage     error
	unreadable time.Time // when a file was first found unreadable
}

// Note records a failure of the database. It ignores nil.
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
