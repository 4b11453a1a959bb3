package catalog

import (
	"sync"

	"github.com/trans-net/transnet/store/internal/clock"
)

const maxNonces = 1024

// nonces has those of the collections that this node has begun to make. Founding one that may be in use
// would fork its history, so an attempt takes over an earlier one's only if it is sure that nobody has seen that:
// in the same term of the catalog, which a write in doubt would have ended.
type nonces struct {
	mu     sync.Mutex
	byName map[string]nonce
}

type nonce struct{ catalogTerm, value uint64 }

func (n *nonces) of(name string, catalogTerm uint64, clk *clock.Clock) uint64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.byName == nil || len(n.byName) >= maxNonces {
		n.byName = map[string]nonce{}
	}
	if n.byName[name].catalogTerm != catalogTerm {
		n.byName[name] = nonce{catalogTerm, clk.NextTerm()}
	}
	return n.byName[name].value
}

// inUse reports whether an attempt may yet take over a nonce.
func (n *nonces) inUse(name string, catalogTerm, value uint64) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.byName[name] == nonce{catalogTerm, value}
}

func (n *nonces) forget(name string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.byName, name)
}
