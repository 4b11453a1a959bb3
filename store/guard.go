package store

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/registry"
)

// A sender is the peer whose rights apply to a request.
type sender struct {
	id overlay.ID
	access.Rights
}

func (s sender) isMember() bool { return s.Role == access.Member }

// unlessMember returns the sender's ID, or nothing for a member, whose rights do not depend on who it is.
func (s sender) unlessMember() overlay.ID {
	if s.isMember() {
		return ""
	}
	return s.id
}

// A guard checks requests against their senders' rights. Its checks return a refusal, or nil.
type guard struct {
	self  overlay.ID
	space overlay.Space
	gate  *access.Gate
}

// senderOf returns the authenticated peer, or the client that it relays for.
func (g guard) senderOf(from overlay.ID, req *request) (sender, *response) {
	if g.gate.IsOpen() || from == g.self {
		return sender{from, access.Full}, nil
	}
	if len(req.Origin) > 0 {
		if g.gate.Role(peer.ID(from)) != access.Member {
			return sender{}, storepb.Refuse(storepb.Code_DENIED, "only a member may relay a request")
		}
		from = overlay.ID(req.Origin)
	}
	rights, denial := g.gate.Rights(peer.ID(from))
	if denial != nil {
		// FAILED, unlike DENIED, is retried: the grant or its renewal may be on its way here.
		return sender{}, storepb.Refuse(storepb.Code_FAILED, "peer %s is kept out, because %v", from, denial)
	}
	return sender{from, rights}, nil
}

func (g guard) checkRole(from sender, op *operation) *response {
	if from.Role >= op.sender {
		return nil
	}
	return storepb.Refuse(storepb.Code_DENIED, "%s is a %v, and the request %q takes a %v",
		g.label(from), from.Role, op.name, op.sender)
}

// checkRelay keeps a sender from having this node spend work on receivers that it has made up.
func (g guard) checkRelay(from sender, to overlay.ID) *response {
	switch {
	case len(to) > overlay.MaxIDLength:
		return storepb.Refuse(storepb.Code_INVALID, "the receiver's ID has %d bytes", len(to))
	case !from.isMember() && g.gate.Role(peer.ID(to)) != access.Member:
		return storepb.Refuse(storepb.Code_FAILED, "node %s is not a member", to)
	}
	return nil
}

// checkCollection lets a client touch only what its grant covers, and write only to records.
func (g guard) checkCollection(op *operation, c call, collection *registry.Collection) *response {
	name := collection.Layout().Name
	switch {
	case c.isMember():
		return nil
	case op.names != nil && collection.ID != layout.CatalogID:
		return storepb.Refuse(storepb.Code_DENIED, "the request %q is for the catalog", op.name)
	case op.names != nil:
		name = op.names(c.request)
	case op.span == nil && !collection.HoldsRecords():
		return storepb.Refuse(storepb.Code_DENIED, "only a member may write to, or watch, the catalog or a point index")
	case collection.ID == layout.CatalogID:
		return g.checkCatalogRead(op, c)
	}
	if !c.Cover(name) {
		return g.outsideGrant(c.sender)
	}
	// Members check their own records before they send them. A client's record that does not fit would jam the index.
	for _, r := range c.Write.GetRecords() {
		if err := collection.Layout().CheckStored(r); err != nil {
			return storepb.Refuse(storepb.Code_INVALID, "%v", err)
		}
	}
	return nil
}

// signWrite overwrites a client's write with the client's ID, so that the owner lets it change only its own keys.
func (s sender) signWrite(w *storepb.Write, l *layout.Layout) {
	if w == nil || s.isMember() {
		return
	}
	w.OnlyKeysOf = []byte(s.id)
	for _, r := range w.Records {
		if r.OwnedBy = nil; l.Schema.Owned {
			r.OwnedBy = w.OnlyKeysOf
		}
	}
}

// checkSnapshot limits a client to the records that its grant covers.
func (g guard) checkSnapshot(from sender, l *layout.Layout) *response {
	if from.isMember() || l.Schema.Role == storepb.Schema_RECORDS && from.Cover(l.Name) {
		return nil
	}
	return g.outsideGrant(from)
}

// checkCatalogRead keeps even the names of other collections from a client with a limited grant.
func (g guard) checkCatalogRead(op *operation, c call) *response {
	if c.Confirm != nil {
		return nil // a confirmation covers a whole holding, but reveals no records
	}
	within := func(name string) bool { return layout.CatalogInterval(g.space, name).Covers(op.span(c.request)) }
	if !c.Limited() || slices.ContainsFunc(c.Collections, within) {
		return nil
	}
	return g.outsideGrant(c.sender)
}

func (g guard) outsideGrant(from sender) *response {
	return storepb.Refuse(storepb.Code_DENIED, "the grant of %s is only for the collections %q",
		g.label(from), from.Collections)
}

func (g guard) label(from sender) string { return g.gate.Label(peer.ID(from.id)) }
