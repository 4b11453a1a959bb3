package membership

import (
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
)

// These texts tell an operator of a data directory that is a copy.
const (
	CopyDetail = "The data directory was copied or restored, so it may lack later writes."
	CopyAdvice = "Make sure that the original does not run too."
	CopyReason = "its data directory is a copy, so it waits for members that may have newer data. " + CopyRemedy
	CopyRemedy = "If the network has other members, give one's address with --bootstrap. " +
		"If not, run `transnet accept-loss --yes` to serve the data as it is"
)

// NoteCopy finds out at start-up if a member's data directory is a copy. Other nodes hold no data that could be old.
//
// A copy that expects no peers has data that calls itself complete, though the network may have grown and gone on
// since. So it does not stand as a ring of one, but joins as a newcomer would. Nobody can join through it until then.
func (m *Member) NoteCopy() {
	m.state.Copied = m.state.Copied && m.state.Role == datadir.Member
	m.Copied = m.state.Copied
	m.LoneCopy = m.Copied && !m.IsClient() && len(givenUp(m.saved)) == len(m.saved)
	switch {
	case m.LoneCopy:
		log.Warnf("The node serves nothing: %s.", CopyReason)
	case m.Copied:
		log.Warnf("%s %s", CopyDetail, CopyAdvice)
	}
}

// WaitsAsCopy reports whether the node is a copy that has found no ring, and has not been told to go on without one.
func (m *Member) WaitsAsCopy() bool {
	return m.LoneCopy && !wait.Over(m.ready) && !m.Ring.View().Joined
}

// copyRing is the ring as the protocol sees it. It has a waiting copy join through any member that calls,
// which must have entered the network by way of the original. A newcomer is no member until it has joined.
type copyRing struct {
	*overlay.Runner
	member *Member
}

// RingForProtocol returns the ring that the protocol is to deliver to.
func (m *Member) RingForProtocol() protocol.Ring { return copyRing{m.Ring, m} }

func (r copyRing) Deliver(from overlay.ID, message overlay.Message) {
	if message.Member && r.member.WaitsAsCopy() {
		r.Meet(from)
	}
	r.Runner.Deliver(from, message)
}

// AcceptCopy ends the wait, for later runs too.
func (m *Member) AcceptCopy() error {
	if err := m.clearCopy(); err != nil {
		return err
	}
	m.Ring.Found()
	log.Warn("serving the copied data directory as it is after accept-loss")
	return nil
}

func (m *Member) clearCopy() error {
	return m.changeState(func(state *datadir.State) { state.Copied = false })
}
