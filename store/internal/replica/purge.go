package replica

import (
	"bytes"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// tombstoneGrace is how long a node runs with all holders present before it purges the tombstones
	// that it had at the start. It counts running time, so a network that was switched off purges nothing.
	tombstoneGrace = 7 * 24 * time.Hour
	purgeSaveEvery = time.Hour
)

// A PurgeTimer says below which clock tombstones have waited long enough.
type PurgeTimer struct {
	db      *disk.DB
	clock   *clock.Clock
	grace   time.Duration
	changed task.Signal

	mu      sync.Mutex
	state   storepb.Purge
	unsaved time.Duration
}

// Horizon returns the clock below which tombstones may be purged.
func (p *PurgeTimer) Horizon() uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state.Horizon
}

// Advance counts running time during which all of the node's intervals had all their holders.
func (p *PurgeTimer) Advance(healthy time.Duration) error {
	now := uint64(p.clock.Now())
	p.mu.Lock()
	p.state.Healthy += int64(healthy)
	ripe := p.state.Healthy >= int64(p.grace)
	if ripe || p.state.Candidate == 0 {
		p.state.Horizon = max(p.state.Horizon, p.state.Candidate)
		p.state.Candidate, p.state.Healthy = now, 0
		p.changed.Raise()
	}
	p.unsaved += healthy
	due := p.unsaved >= purgeSaveEvery
	p.mu.Unlock()
	if due {
		return p.save()
	}
	return nil
}

func (p *PurgeTimer) load() error {
	return p.db.Load(disk.Purge, func(_ uint64, encoded []byte) error { return p.state.UnmarshalVTUnsafe(bytes.Clone(encoded)) })
}

func (p *PurgeTimer) save() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	encoded, err := p.state.MarshalVT()
	if err != nil {
		return err
	}
	p.unsaved = 0
	return p.db.Save(disk.Purge, 0, encoded)
}
