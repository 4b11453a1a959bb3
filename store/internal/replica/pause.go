package replica

import (
	"sync"

	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/rules"
)

// Snapshot pauses the writes that this node owns in the given copies, and takes a snapshot, which stays current until
// resume. The caller must call resume soon, and before the next snapshot.
func (r *Replica) Snapshot(copies []*Copy) (_ *disk.Snapshot, resume func()) {
	paused := make(chan struct{})
	for _, c := range copies {
		c.mu.Lock()
		c.paused = paused
		c.mu.Unlock()
	}
	return r.db.Snapshot(), sync.OnceFunc(func() { close(paused) })
}

// changeUnpaused waits until no snapshot has paused the copy, and then acts as changeRecords.
func (c *Copy) changeUnpaused(change func(rules.State) error) error {
	var over chan struct{}
	for {
		waits := false
		err := c.changeRecords(func(s rules.State) error {
			if waits, over = c.paused != over, c.paused; waits {
				return nil
			}
			c.paused = nil
			return change(s)
		})
		if !waits {
			return err
		}
		if over != nil {
			<-over
		}
	}
}
