// Package membership decides when a node enters the ring and when it is ready, and keeps on disk what a restart must
// know: the node's role, its network's identity and its peers. It calls every layer of the stack. Its callbacks save
// the swarm key, and stop a node that has left.
package membership

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/node/internal/stack"
	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
)

var log = logging.Logger("transnet")

const (
	// returnPatience is how many heartbeats a restarted member waits for its peers before it serves alone.
	returnPatience = 5
	saveEvery      = 5 * time.Second
)

// A Member tracks one node's membership of its network. A client has one too, since it may become a member.
type Member struct {
	*stack.Stack
	Copied   bool // the data directory was copied or restored
	LoneCopy bool // it is a copy, and expects no peers

	keepKey func() error
	ready   chan struct{}
	entered sync.Once  // lets the node into the ring
	leaving sync.Mutex // held throughout Leave

	saving sync.Mutex // guards state and saved, and their files
	state  datadir.State
	saved  []datadir.Peer
}

// New returns a Member with the data directory's state. keepKey saves the swarm key, once that has proved right.
func New(s *stack.Stack, state datadir.State, keepKey func() error) *Member {
	return &Member{Stack: s, state: state, keepKey: keepKey, ready: make(chan struct{})}
}

// Ready is closed by BecomeReady.
func (m *Member) Ready() <-chan struct{} { return m.ready }

// StartRing starts the overlay, with the node in the ring at once if it is a founder or has been a member.
func (m *Member) StartRing(cfg overlay.Config) {
	role := m.Role()
	inside := (role == datadir.Founding || role == datadir.Member) && !m.IsClient()
	if inside {
		m.entered.Do(func() {})
	}
	cfg.Found, cfg.Client = inside && !m.LoneCopy, !inside
	m.Ring = overlay.Start(cfg, m.Wire)
	m.Ring.GiveUp(givenUp(m.saved)...)
}

// Leave hands the node's data over if it is in the ring, and then calls stop. After a failure the node stays as it was.
func (m *Member) Leave(ctx context.Context, stop func() error) error {
	m.leaving.Lock()
	defer m.leaving.Unlock()
	if m.WaitsAsCopy() {
		return fmt.Errorf("%w: the node cannot hand its data over: %s", store.ErrUnavailable, CopyReason)
	}
	outside := m.IsClient()
	m.entered.Do(func() { outside = true })
	if outside || m.Role() != datadir.Member && !m.Ring.View().Member {
		return stop()
	}
	m.SavePeers()
	if err := m.Store.Leave(ctx); err != nil {
		return err
	}
	return errors.Join(m.SetRole(datadir.Client), stop())
}

// EnterRing lets the node into the ring if others can reach it. Only Leave takes it out again: a member that loses its
// relays still serves over the connections that it opens itself.
func (m *Member) EnterRing() {
	if !m.IsClient() && m.Reach.Report().Reachable {
		m.entered.Do(func() { m.Ring.SetMember(true) })
	}
}

// BecomeReady waits until the node has joined, as a member or a client, and has its data. It then closes Ready. If
// peers are expected, it first allows them a few heartbeats to appear.
func (m *Member) BecomeReady(ctx context.Context, expectsPeers bool) {
	expectsPeers = expectsPeers || len(m.Ring.Remembered()) > 0
	patience := time.NewTimer(returnPatience * m.Heartbeat)
	defer patience.Stop()
	recheck := time.NewTicker(m.Heartbeat)
	defer recheck.Stop()
	for {
		changed, view := m.Ring.Changed(), m.Ring.View()
		if m.LoneCopy && view.Joined {
			m.Wire.ServeStore(m.Store)
		}
		settled := view.Member || m.IsClient() || m.Reach.Report().Kind == underlay.None
		if view.Joined && settled && (!expectsPeers || len(view.Successors) > 0) {
			break
		}
		select {
		case <-changed:
		case <-recheck.C:
		case <-patience.C:
			expectsPeers = false
		case <-ctx.Done():
			return
		}
	}
	m.noteProgress(m.Ring.View())
	if err := m.Store.WaitReady(ctx); err != nil && ctx.Err() == nil {
		log.Warnw("serving although the hand-over is not finished", "err", err)
	}
	if ctx.Err() != nil {
		return
	}
	if !m.Ring.View().Member && !m.IsClient() && m.Store.Fault() == nil {
		log.Warnf("%s. %s", m.OutsideReason(), m.Reach.Report().Advice)
	}
	if err := m.clearCopy(); err != nil {
		log.Warnw("cannot record that the copied data directory is in service", "err", err)
	}
	close(m.ready)
}

// Run acts on changes in the ring and in the node's reachability.
func (m *Member) Run(ctx context.Context) {
	ticker := time.NewTicker(saveEvery)
	defer ticker.Stop()
	members := memberLog{label: m.Gate.Label, missing: map[overlay.ID]bool{}}
	var tags connTags
	defer tags.update(m.Host.ConnManager(), new(overlay.View))
	for {
		changed, view := m.Ring.Changed(), m.Ring.View()
		if view.Joined && !view.Member {
			m.Reach.Refresh() // the contact that let it join may also show that it can be reached
		}
		m.EnterRing()
		tags.update(m.Host.ConnManager(), view)
		members.update(m.Ring)
		m.noteProgress(view)
		m.adoptFromNeighbours(view)
		select {
		case <-changed:
		case <-m.Reach.Changed():
		case <-ticker.C:
			m.SavePeers()
		case <-ctx.Done():
			return
		}
	}
}

// noteProgress saves at once what a restart must know: that the node has joined, and who its peers are.
func (m *Member) noteProgress(view *overlay.View) {
	if !view.Joined || !m.leaving.TryLock() {
		return
	}
	defer m.leaving.Unlock()
	m.saving.Lock()
	role, hasNewPeers := m.state.Role, len(m.saved) < len(view.Successors)
	m.saving.Unlock()
	next := role
	if view.Member && m.Ring.View().Member {
		next = datadir.Member
	} else if role == datadir.Joining {
		next = datadir.Client
	}
	if hasNewPeers || next != role {
		m.SavePeers()
	}
	if next != role {
		if err := m.SetRole(next); err != nil {
			log.Errorw("cannot record that the node has joined", "err", err)
		}
	}
}

// OutsideReason says why a node that has joined is not in the ring.
func (m *Member) OutsideReason() string {
	report := m.Reach.Report()
	switch role := m.Gate.Role(m.ID()); {
	case role == access.Reader || role == access.Writer:
		return fmt.Sprintf("it was invited as a %v", role)
	case m.IsClient():
		return "it was started as a client"
	case report.Kind == underlay.None:
		return "the node works as a client, because nobody can reach it: " + report.Reason
	}
	return cmp.Or(report.Reason, "it is joining or leaving the ring")
}
