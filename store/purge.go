package store

import (
	"cmp"
	"sync"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/disk"
)

const (
	// tombstoneGrace is how long a node runs with all holders present before it purges the tombstones
	// that it had at the start. It counts running time, so a network that was switched off purges nothing.
	tombstoneGrace = 7 * 24 * time.Hour
	purgeSaveEvery = time.Hour
)

// A purgeTimer says below which clock tombstones have waited long enough.
type purgeTimer struct {
	mu      sync.Mutex
	state   storepb.Purge
	unsaved time.Duration
}

func (p *purgeTimer) horizon() uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state.Horizon
}

// advance counts a stretch of running time, if all was well during it.
func (p *purgeTimer) advance(s *Store, elapsed time.Duration) error {
	if status := s.holdingStatus(); status.Backlog+status.ShortOfCopies+status.Incomplete > 0 {
		return nil
	}
	p.mu.Lock()
	p.state.Healthy += int64(elapsed)
	ripe := p.state.Healthy >= int64(cmp.Or(s.cfg.tombstoneGrace, tombstoneGrace))
	if ripe || p.state.Candidate == 0 {
		p.state.Horizon = max(p.state.Horizon, p.state.Candidate)
		p.state.Candidate, p.state.Healthy = uint64(s.clock.now()), 0
		s.upkeep.wake.raise()
	}
	p.unsaved += elapsed
	due := p.unsaved >= purgeSaveEvery
	p.mu.Unlock()
	if due {
		return p.save(s.db)
	}
	return nil
}

func (p *purgeTimer) load(db *disk.DB) error {
	return db.Load(disk.Purge, func(_ uint64, encoded []byte) error { return p.state.UnmarshalVT(encoded) })
}

func (p *purgeTimer) save(db *disk.DB) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	encoded, err := p.state.MarshalVT()
	if err != nil {
		return err
	}
	p.unsaved = 0
	return db.Save(disk.Purge, 0, encoded)
}
