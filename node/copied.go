package node

import (
	"time"

	"github.com/trans-net/transnet/node/internal/datadir"
)

const (
	// copyPatience is how many heartbeats a copy that knows no peers waits for some to call.
	// A ring tries a member that it has lately lost every 16.
	copyPatience = 24
	// copyNotice is how long Doctor mentions the copy once the node is among peers.
	copyNotice = time.Hour

	copyDetail = "The data directory was copied or restored, so it may lack later writes."
	copyAdvice = "Make sure that the original does not run too."
	lonelyCopy = " If its network has other members, give one's address with --bootstrap: " +
		"until they meet, this node serves old values."
)

// noteCopy warns at start-up if a member's data directory is a copy. Other nodes hold no data that could be old.
func (n *Node) noteCopy(remembers bool) {
	n.state.Copied = n.state.Copied && n.state.Role == datadir.Member
	n.copied = n.state.Copied
	switch {
	case n.copied && remembers:
		log.Warnf("%s %s", copyDetail, copyAdvice)
	case n.copied:
		log.Warnf("%s It knows no peers, and waits up to %v for one to call. %s",
			copyDetail, copyPatience*n.cfg.Heartbeat, copyAdvice+lonelyCopy)
	}
}

// clearCopy spares the next start the wait that this one has sat out.
func (n *Node) clearCopy() {
	if err := n.changeState(func(state *datadir.State) { state.Copied = false }); err != nil {
		log.Warnw("cannot record that the copied data directory is in service", "err", err)
	}
}

func (n *Node) checkDirectory() []Finding {
	switch {
	case n.copied && len(n.ring.View().Successors) == 0:
		return []Finding{{"directory", Warning, copyDetail, copyAdvice + lonelyCopy}}
	case n.copied && time.Since(n.started) < copyNotice:
		return []Finding{{"directory", Warning, copyDetail, copyAdvice}}
	}
	return nil
}
