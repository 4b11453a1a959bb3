package membership

import (
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
)

// These texts tell an operator that a data directory is a copy.
const (
	CopyDetail = "The data directory was copied or restored, so it may lack later writes."
	CopyAdvice = "Make sure that the original does not run too."
	CopyReason = "its data directory is a copy, so it waits for members that may have newer data. " + CopyRemedy
	CopyRemedy = "If the network has other members, give one's address with --bootstrap. " +
		"If not, run `transnet accept-loss --yes` to serve the data as it is"
)

// NoteCopy finds out at start-up whether the data directory is a copy of a member's. A copy of another node's does not
// matter, since it holds no data.
//
// A copy that expects no peers would take its data to be complete, though the network may have grown and gone on since.
// So it does not form a ring of one, but waits to join as a new node would. Until then nobody can join through it.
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

// copyRing wraps the ring so that a waiting copy joins through any member that contacts it. Such a member must have
// entered the network through the original, since a node that only contacts the copy never becomes a member.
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

// AcceptCopy has a waiting copy serve its data as it is, now and after a restart.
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
