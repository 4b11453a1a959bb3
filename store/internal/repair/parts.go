package repair

import (
	"sync"
	"sync/atomic"
)

// partsAtOnce bounds the parts that one exchange works on together. Each may hold a page.
const partsAtOnce = 16

// parts runs the work on the parts of an interval side by side, since on a long link each mostly waits.
// After a failure it starts no more, but lets those under way finish, so that no page crosses the link in vain.
type parts struct {
	slots   chan struct{}
	running sync.WaitGroup
	failure atomic.Pointer[error]
}

func newParts() *parts { return &parts{slots: make(chan struct{}, partsAtOnce)} }

// start does the work before it returns if too much is under way, so work may itself start more.
func (p *parts) start(work func() error) {
	select {
	case p.slots <- struct{}{}:
		p.running.Go(func() {
			p.run(work)
			<-p.slots
		})
	default:
		p.run(work)
	}
}

func (p *parts) run(work func() error) {
	if p.failure.Load() != nil {
		return
	}
	if err := work(); err != nil {
		p.failure.CompareAndSwap(nil, &err)
	}
}

// wait returns the first failure.
func (p *parts) wait() error {
	p.running.Wait()
	if failure := p.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}
