package repair

import (
	"errors"
	"sync"
)

// partsAtOnce bounds the parts that one exchange works on together. Each may hold a page.
const partsAtOnce = 16

// parts works on the parts of an interval concurrently, since on a long link each part mostly waits.
// After a failure it starts no more, but lets those under way finish, so that no page crosses the link in vain.
type parts struct {
	slots   chan struct{}
	running sync.WaitGroup

	mu      sync.Mutex
	failure *stoppedError
}

// A stoppedError is the failure of work that was done up to a key.
type stoppedError struct {
	at    string
	cause error
}

func (e *stoppedError) Error() string { return e.cause.Error() }
func (e *stoppedError) Unwrap() error { return e.cause }

func newParts() *parts { return &parts{slots: make(chan struct{}, partsAtOnce)} }

// start begins the work on the part that starts at a key. If no slot is free it does the work in the calling goroutine,
// so that work can start more parts without deadlock.
func (p *parts) start(from string, work func() error) {
	select {
	case p.slots <- struct{}{}:
		p.running.Go(func() {
			p.run(from, work)
			<-p.slots
		})
	default:
		p.run(from, work)
	}
}

func (p *parts) run(from string, work func() error) {
	if earlier := p.stopped(); earlier != nil {
		p.stop(from, earlier.cause)
		return
	}
	err := work()
	if partway, ok := errors.AsType[*stoppedError](err); ok {
		p.stop(partway.at, partway.cause)
	} else if err != nil {
		p.stop(from, err)
	}
}

func (p *parts) stop(at string, cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.failure != nil {
		at, cause = min(at, p.failure.at), p.failure.cause
	}
	p.failure = &stoppedError{at, cause}
}

func (p *parts) stopped() *stoppedError {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.failure
}

// wait returns the first failure, as a stoppedError with the lowest key that was not done.
func (p *parts) wait() error {
	p.running.Wait()
	if failure := p.stopped(); failure != nil {
		return failure
	}
	return nil
}
