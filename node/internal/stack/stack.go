// Package stack holds the layers of one node, from its data directory up to its store, for the packages that work
// across them. It has no goroutine and no callback.
package stack

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
	"github.com/trans-net/transnet/store"
)

// A Stack is filled in while a node starts, one layer after another, and does not change after that.
type Stack struct {
	Client    bool // the node was told to stay out of the ring
	Private   bool // it has a swarm key
	Heartbeat time.Duration
	DirName   string // the data directory as the user has spelt it, or empty

	Dir     *datadir.Dir
	Gate    *access.Gate
	Host    *underlay.Host
	Wire    *protocol.Service
	Ring    *overlay.Runner
	Reach   *underlay.Monitor
	Store   *store.Store
	Started time.Time
}

// ID returns the node's peer ID.
func (s *Stack) ID() peer.ID { return s.Host.ID() }

// IsClient reports whether the node stays out of the ring, by choice or because of its grant.
func (s *Stack) IsClient() bool {
	own, granted := s.Gate.Ledger.Grant(s.ID(), time.Time{})
	return s.Client || granted && own.Role != access.Member
}

// IsOpen reports whether any peer may join. The gate alone cannot tell, since it is also open behind a swarm key.
func (s *Stack) IsOpen() bool { return s.Gate.IsOpen() && !s.Private }

// Knows reports whether a peer is or was a ring neighbour, and not just anyone who can connect.
func (s *Stack) Knows(id peer.ID) bool { return slices.Contains(s.Ring.Remembered(), overlay.ID(id)) }

// Uninvited reports whether a peer has never had a grant.
func (s *Stack) Uninvited(id peer.ID) bool {
	_, denial := s.Gate.Ledger.Judge(id, s.Gate.Clock.Now())
	return errors.Is(denial, access.Uninvited)
}

// TablePeers lists the peers in the routing table, some of them twice.
func (s *Stack) TablePeers() []peer.ID {
	view := s.Ring.View()
	var ids []peer.ID
	for _, p := range slices.Concat(view.Successors, view.Predecessors) {
		ids = append(ids, peer.ID(p.ID))
	}
	for _, l := range view.Links {
		ids = append(ids, peer.ID(l.ID))
	}
	return ids
}

// Labels lists some peers by name or ID, for a message.
func (s *Stack) Labels(ids []overlay.ID) string {
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = s.Gate.Label(peer.ID(id))
	}
	return strings.Join(names, ", ")
}
