package node

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/overlay"
)

const (
	// returnPatience is how many heartbeats a restarted member waits for its peers before it serves alone.
	returnPatience = 5
	saveEvery      = 5 * time.Second

	neighbourTag = "transnet-ring"
	linkTag      = "transnet-link"
	linkWeight   = 20
)

// isClient reports whether the node stays out of the ring, by choice or because of its grant.
func (n *Node) isClient() bool {
	own, granted := n.gate.Ledger.Grant(n.ID(), time.Time{})
	return n.cfg.Client || granted && own.Role != access.Member
}

// enterRing lets the node into the ring once others can reach it. Nothing but Leave takes it out again:
// a member that loses its relays still serves over the connections that it opens itself.
func (n *Node) enterRing() {
	if !n.isClient() && n.reach.Report().Reachable {
		n.entered.Do(func() { n.ring.SetMember(true) })
	}
}

// becomeReady waits until the node has the place in the ring that it is going to get.
func (n *Node) becomeReady() {
	expectsCompany := len(n.bootstrap.addrs) > 0 || len(n.ring.Remembered()) > 0 || n.onlyKey
	patience := time.NewTimer(returnPatience * n.cfg.Heartbeat)
	defer patience.Stop()
	recheck := time.NewTicker(n.cfg.Heartbeat)
	defer recheck.Stop()
	for {
		changed, view := n.ring.Changed(), n.ring.View()
		if n.loneCopy && view.Joined {
			n.wire.ServeStore(n.store)
		}
		settled := view.Member || n.isClient() || n.reach.Report().Kind == underlay.None
		if view.Joined && settled && (!expectsCompany || len(view.Successors) > 0) {
			break
		}
		select {
		case <-changed:
		case <-recheck.C:
		case <-patience.C:
			expectsCompany = false
		case <-n.ctx.Done():
			return
		}
	}
	n.noteProgress(n.ring.View())
	if err := n.store.WaitReady(n.ctx); err != nil && n.ctx.Err() == nil {
		log.Warnw("serving although the hand-over is not finished", "err", err)
	}
	if n.ctx.Err() != nil {
		return
	}
	if !n.ring.View().Member && !n.isClient() && n.store.Fault() == nil {
		log.Warnf("%s. %s", n.outsideReason(), n.reach.Report().Advice)
	}
	if err := n.clearCopy(); err != nil {
		log.Warnw("cannot record that the copied data directory is in service", "err", err)
	}
	close(n.ready)
}

// followRing acts on changes in the ring and in the node's reachability.
func (n *Node) followRing() {
	ticker := time.NewTicker(saveEvery)
	defer ticker.Stop()
	members := memberLog{label: n.gate.Label}
	var tags connTags
	defer tags.update(n, new(overlay.View))
	for {
		changed, view := n.ring.Changed(), n.ring.View()
		if view.Joined && !view.Member {
			n.reach.Refresh() // the contact that let it join may also show that it can be reached
		}
		n.enterRing()
		tags.update(n, view)
		members.update(view, n.ring.Missing())
		n.noteProgress(view)
		n.adoptFromNeighbours(view)
		select {
		case <-changed:
		case <-n.reach.Changed():
		case <-ticker.C:
			n.savePeers()
		case <-n.ctx.Done():
			return
		}
	}
}

// noteProgress records on disk what a restart must know at once: that the node has joined, and whom.
func (n *Node) noteProgress(view *overlay.View) {
	if !view.Joined || !n.leaving.TryLock() {
		return
	}
	defer n.leaving.Unlock()
	n.saving.Lock()
	role, lonely := n.state.Role, len(n.saved) < len(view.Successors)
	n.saving.Unlock()
	next := role
	if view.Member && n.ring.View().Member {
		next = datadir.Member
	} else if role == datadir.Joining {
		next = datadir.Client
	}
	if lonely || next != role {
		n.savePeers()
	}
	if next != role {
		if err := n.setRole(next); err != nil {
			log.Errorw("cannot record that the node has joined", "err", err)
		}
	}
}

func (n *Node) role() datadir.Role {
	n.saving.Lock()
	defer n.saving.Unlock()
	return n.state.Role
}

// changeState takes effect only if the change reaches the disk.
func (n *Node) changeState(change func(*datadir.State)) error {
	n.saving.Lock()
	defer n.saving.Unlock()
	state := n.state
	change(&state)
	if err := n.dir.SaveState(state); err != nil {
		return fmt.Errorf("data directory %s: %w", n.cfg.DataDir, err)
	}
	n.state = state
	return nil
}

func (n *Node) loadPeers() []overlay.ID {
	var err error
	if n.saved, err = n.dir.Peers(); err != nil {
		log.Warnw("starting without the remembered peers", "err", err)
	}
	var ids []overlay.ID
	for _, p := range n.saved {
		ids = append(ids, overlay.ID(p.ID))
		for _, record := range p.Records {
			if err := n.wire.AddRecord(record); err != nil {
				log.Warnw("skipping a remembered address", "peer", p.ID, "err", err)
			}
		}
	}
	return ids
}

func (n *Node) savePeers() {
	// A waiting copy has only tried its peers, and must wait again after a restart.
	if n.cfg.DataDir == "" || n.waitsAsCopy() {
		return
	}
	n.saving.Lock()
	defer n.saving.Unlock()
	var peers []datadir.Peer
	remembered, expected := n.ring.Remembered(), n.expected()
	for _, id := range slices.Sorted(slices.Values(remembered)) {
		peers = append(peers, datadir.Peer{
			ID: peer.ID(id), Records: n.wire.Records(peer.ID(id)), GivenUp: !slices.Contains(expected, id),
		})
	}
	// A node outside the ring keeps its last list, which is its only way back.
	if len(peers) == 0 && !n.ring.View().Member || reflect.DeepEqual(peers, n.saved) {
		return
	}
	if err := n.dir.SavePeers(peers); err != nil {
		log.Warnw("cannot save the remembered peers", "err", err)
		return
	}
	if len(n.saved) == 0 {
		// From here on, a snapshot of the node alone would not know whom to ask.
		if err := n.dir.Restamp(); err != nil {
			log.Warnw("cannot renew the data directory's stamp", "err", err)
		}
	}
	n.saved = peers
}

// tablePeers lists the peers in the routing table, some of them twice.
func (n *Node) tablePeers() []peer.ID {
	view := n.ring.View()
	var ids []peer.ID
	for _, p := range slices.Concat(view.Successors, view.Predecessors) {
		ids = append(ids, peer.ID(p.ID))
	}
	for _, l := range view.Links {
		ids = append(ids, peer.ID(l.ID))
	}
	return ids
}

// connTags tells the connection manager whose connections matter. The value is true for a ring neighbour,
// which is never trimmed, and false for a long link, which is trimmed after other peers.
type connTags map[peer.ID]bool

func (tags *connTags) update(n *Node, view *overlay.View) {
	next := make(connTags)
	for _, l := range view.Links {
		next[peer.ID(l.ID)] = false
	}
	for _, p := range slices.Concat(view.Successors, view.Predecessors) {
		next[peer.ID(p.ID)] = true
	}
	manager := n.host.ConnManager()
	for id, neighbour := range *tags {
		if still, listed := next[id]; !listed || still != neighbour {
			manager.Unprotect(id, neighbourTag)
			manager.UntagPeer(id, linkTag)
		}
	}
	for id, neighbour := range next {
		if neighbour {
			manager.Protect(id, neighbourTag)
		} else {
			manager.TagPeer(id, linkTag, linkWeight)
		}
	}
	*tags = next
}

// reason says why the node is not ready, or not in the ring.
func (n *Node) reason() string {
	view, fault, lockout := n.ring.View(), n.store.Fault(), n.lockedOut()
	switch {
	case n.ctx.Err() != nil:
		return "the node has stopped"
	case lockout != nil:
		return lockout.Error()
	case fault != nil:
		return fmt.Sprint("it cannot use its disk: ", fault)
	case n.waitsAsCopy():
		return copyReason
	case !view.Joined:
		return cmp.Or(n.bootstrap.trouble(), "it is joining the ring")
	case !view.Member && (n.Ready() || !n.isClient()):
		return n.outsideReason()
	case !n.Ready() && len(view.Successors) == 0:
		return "it is looking for the peers that it knew"
	case !n.Ready():
		return "it is receiving its share of the data"
	}
	return ""
}

func (n *Node) outsideReason() string {
	report := n.reach.Report()
	switch role := n.gate.Role(n.ID()); {
	case role == access.Reader || role == access.Writer:
		return fmt.Sprintf("it was invited as a %v", role)
	case n.isClient():
		return "it was started as a client"
	case report.Kind == underlay.None:
		return "the node works as a client, because nobody can reach it: " + report.Reason
	}
	return cmp.Or(report.Reason, "it is joining or leaving the ring")
}
