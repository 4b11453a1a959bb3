package replica

import (
	"sync"

	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/rules"
)

// Snapshot keeps this node from showing any more of the writes that it owns in some copies, and takes a snapshot.
// That is what they hold until resume, which must be called soon, and before the next snapshot.
func (r *Replica) Snapshot(copies []*Copy) (_ *disk.Snapshot, resume func()) {
	paused := make(chan struct{})
	for _, c := range copies {
		c.mu.Lock()
		c.paused = paused
		c.mu.Unlock()
	}
	return r.db.Snapshot(), sync.OnceFunc(func() { close(paused) })
}

// changeUnpaused is changeRecords, once no snapshot is being taken.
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
