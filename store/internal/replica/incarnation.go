package replica

import (
	"bytes"
	"cmp"
	"sync"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/disk"
)

// An incarnation is the term up to which a replica's disk knows nothing. It lets a driver tell a holder that has kept
// its disk since some term from a holder whose disk has been replaced.
type incarnation struct {
	blank bool

	mu      sync.Mutex
	unknown bool // true until the node's first hand-over, by when its clock has heard from other nodes
	stored  storepb.Incarnation
}

// load reads the incarnation. A replica that has assignments but no stored incarnation gets term 0.
func (inc *incarnation) load(db *disk.DB, clk *clock.Clock, blank bool) error {
	inc.blank, inc.unknown = blank, blank
	return db.Load(disk.Incarnation, func(_ uint64, encoded []byte) error {
		inc.unknown = false
		err := inc.stored.UnmarshalVTUnsafe(bytes.Clone(encoded))
		clk.Observe(inc.stored.Term)
		return err
	})
}

// term returns the incarnation, choosing and saving it if need be. Any term that this disk promises is above it.
func (inc *incarnation) term(db *disk.DB, clk *clock.Clock) (uint64, error) {
	inc.mu.Lock()
	defer inc.mu.Unlock()
	if !inc.unknown {
		return inc.stored.Term, nil
	}
	inc.stored.Term = clk.NextTerm()
	encoded, err := inc.stored.MarshalVT()
	if err == nil {
		err = cmp.Or(db.Save(disk.Incarnation, 0, encoded), db.Sync())
	}
	inc.unknown = err != nil
	return inc.stored.Term, err
}
