package node

import (
	"time"

	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/overlay"
)

const (
	// copyNotice is how long Doctor mentions the copy once the node serves.
	copyNotice = time.Hour

	copyDetail = "The data directory was copied or restored, so it may lack later writes."
	copyAdvice = "Make sure that the original does not run too."
	copyReason = "its data directory is a copy, so it waits for members that may have newer data. " + copyRemedy
	copyRemedy = "If the network has other members, give one's address with --bootstrap. " +
		"If not, run `transnet accept-loss --yes` to serve the data as it is"
)

// noteCopy finds out at start-up if a member's data directory is a copy. Other nodes hold no data that could be old.
//
// A copy that expects no peers has data that calls itself complete, though the network may have grown and gone on
// since. So it does not stand as a ring of one, but joins as a newcomer would. Nobody can join through it until then.
func (n *Node) noteCopy() {
	n.state.Copied = n.state.Copied && n.state.Role == datadir.Member
	n.copied = n.state.Copied
	n.loneCopy = n.copied && !n.isClient() && len(givenUp(n.saved)) == len(n.saved)
	switch {
	case n.loneCopy:
		log.Warnf("The node serves nothing: %s.", copyReason)
	case n.copied:
		log.Warnf("%s %s", copyDetail, copyAdvice)
	}
}

// waitsAsCopy reports whether the node is a copy that has found no ring, and has not been told to go on without one.
func (n *Node) waitsAsCopy() bool { return n.loneCopy && !isClosed(n.ready) && !n.ring.View().Joined }

// copyRing is the ring as the protocol sees it. It has a waiting copy join through any member that calls,
// which must have entered the network by way of the original. A newcomer is no member until it has joined.
type copyRing struct {
	*overlay.Runner
	n *Node
}

func (r copyRing) Deliver(from overlay.ID, m overlay.Message) {
	if m.Member && r.n.waitsAsCopy() {
		r.Meet(from)
	}
	r.Runner.Deliver(from, m)
}

func (n *Node) copyLoss() Loss { return Loss{Copied: true, Records: n.store.Status().Records} }

// acceptCopy ends the wait, for later runs too.
func (n *Node) acceptCopy() error {
	if err := n.clearCopy(); err != nil {
		return err
	}
	n.ring.Found()
	log.Warn("serving the copied data directory as it is after accept-loss")
	return nil
}

func (n *Node) clearCopy() error {
	return n.changeState(func(state *datadir.State) { state.Copied = false })
}

func (n *Node) checkDirectory() []Finding {
	switch {
	case n.waitsAsCopy():
		return []Finding{{"directory", Problem, copyDetail + " The node serves nothing until it meets a member.", copyRemedy + "."}}
	case n.copied && time.Since(n.started) < copyNotice:
		return []Finding{{"directory", Warning, copyDetail, copyAdvice}}
	}
	return nil
}
