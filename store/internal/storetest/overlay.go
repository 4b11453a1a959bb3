package storetest

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/trans-net/transnet/overlay"
)

// A fakeOverlay shows one node the network's true ring, at once and in full.
type fakeOverlay struct{ node *Node }

// SetMember puts the node into the ring or takes it out. Either way it goes on answering.
func (n *Node) SetMember(member bool) {
	net := n.net
	net.mu.Lock()
	defer net.mu.Unlock()
	net.outside[n.ID] = !member
	close(net.changed)
	net.changed = make(chan struct{})
}

func (o fakeOverlay) View() *overlay.View {
	net := o.node.net
	net.mu.Lock()
	defer net.mu.Unlock()
	self := slices.Index(net.Nodes, o.node)
	var successors []overlay.Peer
	for _, n := range slices.Concat(net.Nodes[self+1:], net.Nodes[:self]) {
		if !net.outside[n.ID] {
			successors = append(successors, n.Peer)
		}
	}
	predecessors := slices.Clone(successors)
	slices.Reverse(predecessors)
	view := overlay.NewView(net.Space, o.node.Peer, successors, predecessors, nil)
	view.Member = !net.outside[o.node.ID]
	return view
}

func (o fakeOverlay) Changed() <-chan struct{} {
	net := o.node.net
	net.mu.Lock()
	defer net.mu.Unlock()
	return net.changed
}

func (o fakeOverlay) Lookup(_ context.Context, at overlay.Position, _ overlay.Rule) (overlay.Route, error) {
	for _, n := range o.node.net.Nodes {
		if route, ok := (fakeOverlay{n}).View().Route(at); ok {
			return route, nil
		}
	}
	return overlay.Route{}, errors.New("the ring has no members")
}

func (o fakeOverlay) NextHop(s *overlay.Search) (overlay.Peer, bool) {
	return o.View().Next(s, func(overlay.ID) bool { return false })
}

func (o fakeOverlay) Standing() overlay.Standing {
	return overlay.Standing{Fresh: true}
}

func (o fakeOverlay) Heartbeat() time.Duration { return time.Second }
func (o fakeOverlay) Missing() []overlay.ID    { return nil }
func (o fakeOverlay) Meet(overlay.ID)          {}
func (o fakeOverlay) SetMember(member bool)    { o.node.SetMember(member) }
