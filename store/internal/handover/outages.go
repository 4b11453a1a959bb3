package handover

import (
	"sync"
	"time"
)

const (
	// longestOutage is how long the keys of an available collection go without a majority.
	longestOutage = 30 * time.Second
	maxOutages    = 4096
)

// outages remembers since when this node's hand-overs of available collections have found no majority.
type outages struct {
	mu    sync.Mutex
	spans map[outageKey]outage
}

// An outageKey names an interval as this node knows it, so that a new term ends its outage.
type outageKey struct {
	collection, term uint64
	from             string
}

type outage struct{ first, last time.Time }

// over allows for a node that holds nothing there, and so looks only when it is asked to.
func (o outage) over() bool { return time.Since(o.last) > 2*longestOutage }

func (o *outages) note(key outageKey) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.spans == nil || len(o.spans) >= maxOutages {
		o.spans = map[outageKey]outage{}
	}
	span := o.spans[key]
	if span.over() {
		span.first = time.Now()
	}
	span.last = time.Now()
	o.spans[key] = span
}

func (o *outages) hasLasted(key outageKey) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	span := o.spans[key]
	return !span.over() && time.Since(span.first) >= longestOutage
}
