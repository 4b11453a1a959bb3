package api

import (
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

func (h *handler) status(c *call) error {
	s := h.node.Status()
	return reply(c, Status{
		Peer: peerOf(s.Peer), Addrs: each(s.Addrs, ma.Multiaddr.String),
		Ready: s.Ready, Member: s.Member, Reason: s.Reason,
		Successor: s.Successor.String(), Predecessor: s.Predecessor.String(),
		Reachability: string(s.Reachability), Relays: idsOf(s.Relays),
		Network: s.Network, Symbols: s.Symbols, Routing: s.Routing.String(), Private: s.Private,
		NetworkID: s.NetworkID.String(), Missing: idsOf(s.Missing), Access: accessOf(s.Access),
		Open: s.Open, Waiting: s.Waiting, Copied: s.Copied, DataDir: s.DataDir,
		Version: h.version, Started: s.Started.UTC(), Storage: storageOf(s.Storage),
	})
}

func (h *handler) peers(c *call) error {
	return list(c, h.node.Peers(), func(l node.Link) Link {
		return Link{
			Peer: peerOf(l.Peer), Successor: l.Successor, Predecessor: l.Predecessor, Transposition: l.Transposition,
			Connection: string(l.Connection), Addr: l.Addr.String(),
		}
	})
}

func memberOf(m node.Member) Member {
	out := Member{Peer: peerOf(m.Peer), Storage: storageOf(m.Storage), Version: m.Storage.Version, Missing: m.Missing}
	if m.Err != nil {
		out.Error = m.Err.Error()
	}
	return out
}

func (h *handler) lookup(c *call) error {
	collection, key, routing := c.collection(), c.key(), c.text("routing")
	if err := c.done(); err != nil {
		return err
	}
	if routing == "" {
		routing = h.node.Status().Routing.String()
	}
	rule, err := node.ParseRule(routing)
	if err != nil {
		return invalidf("%v", err)
	}
	route, err := h.node.Lookup(c.ctx, collection, key, rule)
	if err != nil {
		return err
	}
	return reply(c, Route{
		Owner: route.Owner.ID.String(), Hops: route.Hops, Routing: rule.String(), Detoured: route.Detoured,
		Path:    each(route.Path, func(p node.Peer) string { return p.ID.String() }),
		Holders: each(route.Holders, func(p node.Peer) string { return p.ID.String() }),
		Steps:   each(route.Path, peerOf),
		Target:  PlaceOf(route.Target, route.Permutation),
	})
}

func (h *handler) doctor(c *call) error {
	return list(c, h.node.Doctor(c.ctx), func(f node.Finding) Finding { return Finding(f) })
}

func lossOf(l node.Loss) Loss {
	out := Loss{
		Collection: l.Collection, Index: l.Index, Awaited: idsOf(l.Awaited), Records: l.Records,
		LastCopy: l.LastCopy, DiskLost: l.DiskLost, Copied: l.Copied,
	}
	if len(l.From) > 0 {
		out.From, out.FromBase64 = jsonform.TextOrBytes(l.From)
	}
	if len(l.To) > 0 {
		out.To, out.ToBase64 = jsonform.TextOrBytes(l.To)
	}
	return out
}

func (h *handler) identify(c *call) error {
	id, err := h.node.Identify(c.ctx)
	if err != nil {
		return err
	}
	return reply(c, Identity{id.String()})
}

func (h *handler) leave(c *call) error {
	self := peerOf(h.node.Status().Peer)
	if err := h.node.Leave(c.ctx); err != nil {
		return err
	}
	return reply(c, self)
}
