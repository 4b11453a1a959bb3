package replica

import (
	"bytes"
	"cmp"
	"sync"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/disk"
)

// A birth is the term up to which a replica knows nothing. It lets a driver tell a node that was never
// a holder of some term from one that was, and has had its disk replaced since.
type incarnation struct {
	blank bool

	mu      sync.Mutex
	unknown bool // until the node first takes part in a hand-over, by when its clock has heard from others
	stored  storepb.Incarnation
}

// load takes a replica that has assignments but no birth for one that has been there from the start.
func (b *incarnation) load(db *disk.DB, clk *clock.Clock, blank bool) error {
	b.blank, b.unknown = blank, blank
	return db.Load(disk.Incarnation, func(_ uint64, encoded []byte) error {
		b.unknown = false
		err := b.stored.UnmarshalVTUnsafe(bytes.Clone(encoded))
		clk.Observe(b.stored.Term)
		return err
	})
}

// term is below every term that names this node as a holder from now on.
func (b *incarnation) term(db *disk.DB, clk *clock.Clock) (uint64, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.unknown {
		return b.stored.Term, nil
	}
	b.stored.Term = clk.NextTerm()
	encoded, err := b.stored.MarshalVT()
	if err == nil {
		err = cmp.Or(db.Save(disk.Incarnation, 0, encoded), db.Sync())
	}
	b.unknown = err != nil
	return b.stored.Term, err
}
