package node

import (
	"context"

	"github.com/trans-net/transnet/node/internal/doctor"
)

// Severity ranks a Finding.
type Severity string

// The severities, mildest first.
const (
	Healthy Severity = "ok"
	Warning Severity = "warning"
	Problem Severity = "problem"
)

// A Finding is the result of one of Doctor's checks.
type Finding struct {
	// Check is "listen", "bootstrap", "network", "ring", "members", "twins", "directory",
	// "reachability", "links", "clock", "majority", "storage", "placement" or "access".
	Check    string
	Severity Severity
	Detail   string // what was seen
	Advice   string // what to do, empty if nothing
}

// Doctor explains why the node cannot join or be reached, and what to do. It dials the
// bootstrap peers afresh, which can take some seconds, and works while the node is still joining.
func (n *Node) Doctor(ctx context.Context) []Finding {
	return convert(n.doctor.Examine(ctx), func(f doctor.Finding) Finding {
		return Finding{f.Check, Severity(f.Severity), f.Detail, f.Advice}
	})
}
