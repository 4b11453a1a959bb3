package api

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/node"
)

// A Grant admits a peer to an invited network.
type Grant struct {
	PeerID      string    `json:"peer_id"`
	Name        string    `json:"name"`
	Role        node.Role `json:"role"`
	Collections []string  `json:"collections,omitempty"`
	Expires     time.Time `json:"expires"`
	RenewBy     time.Time `json:"renew_by"`
	Key         string    `json:"key"`
	Signed      []byte    `json:"signed"`
	Ended       string    `json:"ended,omitempty"`   // why it no longer holds
	Expired     bool      `json:"expired,omitempty"` // it has ended only because its date has passed
}

// Access describes a node's place in an invited network.
type Access struct {
	Grant           Grant        `json:"grant"`
	AuthorityKey    string       `json:"authority_key"`
	HasAuthority    bool         `json:"has_authority"`
	AdmitsUninvited bool         `json:"admits_uninvited"`
	Revoked         []Revocation `json:"revoked"`
}

// A Revocation names a peer that is kept out for good.
type Revocation struct {
	PeerID string `json:"peer_id"`
	Name   string `json:"name,omitempty"`
}

// A WaitingPeer has asked to join, and has no grant.
type WaitingPeer struct {
	PeerID string    `json:"peer_id"`
	IP     string    `json:"ip,omitempty"`
	Since  time.Time `json:"since"`
	At     string    `json:"at"` // the member that it asked
}

// Published answers an order.
type Published struct {
	Told int `json:"told"` // members that have confirmed it, beside this node
}

func grantOf(g node.Grant) Grant {
	out := Grant{
		PeerID: g.Peer.String(), Name: g.Name, Role: g.Role, Collections: g.Collections,
		Expires: g.Expires, RenewBy: g.RenewBy, Key: g.Key.String(), Signed: g.Signed,
	}
	if g.Err != nil {
		out.Ended, out.Expired = g.Err.Error(), errors.Is(g.Err, access.Expired)
	}
	return out
}

func accessOf(a *node.Access) *Access {
	if a == nil {
		return nil
	}
	return &Access{
		Grant:           grantOf(a.Grant),
		AuthorityKey:    a.AuthorityKey.String(),
		HasAuthority:    a.HasAuthority,
		AdmitsUninvited: a.AdmitsUninvited,
		Revoked:         each(a.Revoked, func(r node.Revocation) Revocation { return Revocation{r.Peer.String(), r.Name} }),
	}
}

func (h *handler) grants(c *call) error {
	grants, err := h.node.Grants()
	if err != nil {
		return err
	}
	return list(c, grants, grantOf)
}

func waitingPeerOf(p node.WaitingPeer) WaitingPeer {
	ip, _ := p.IP.MarshalText() // cannot fail, and is empty without an address
	return WaitingPeer{p.ID.String(), string(ip), p.Since.Truncate(time.Second).UTC(), p.At.String()}
}

func (h *handler) waiting(c *call) error {
	only := c.text("peer")
	if err := c.done(); err != nil {
		return err
	}
	waiting, err := h.findWaiting(c.ctx, only)
	if err != nil {
		return err
	}
	return list(c, waiting, waitingPeerOf)
}

func (h *handler) findWaiting(ctx context.Context, only string) ([]node.WaitingPeer, error) {
	if only == "" {
		return h.node.Waiting(ctx)
	}
	id, err := peer.Decode(only)
	if err != nil {
		return nil, invalidf("peer is %q, not a peer ID", only)
	}
	found, err := h.node.FindWaiting(ctx, id)
	return []node.WaitingPeer{found}, err
}

func (h *handler) publish(c *call) error {
	publish := h.node.Publish
	if c.flag("force") {
		publish = h.node.ForcePublish
	}
	order, err := c.body("the order", MaxBatchSize)
	if err != nil {
		return err
	}
	told, err := publish(c.ctx, order)
	if err != nil {
		return err
	}
	return reply(c, Published{told})
}

// Grants lists the grants that the node knows.
func (c *Client) Grants(ctx context.Context) ([]Grant, error) {
	return whole(collect[Grant](ctx, c, get("grants")))
}

// Waiting lists the peers that wait to be admitted. If only is set, it returns just that peer, or fails.
func (c *Client) Waiting(ctx context.Context, only peer.ID) ([]WaitingPeer, error) {
	return whole(collect[WaitingPeer](ctx, c, get("waiting").when(only != "", "peer", only.String())))
}

// Publish has the node apply and spread an order. With force, a member is revoked even if that may lose data.
func (c *Client) Publish(ctx context.Context, order node.Order, force bool) (Published, error) {
	return fetch[Published](ctx, c, send(http.MethodPost, "orders", order).when(force, "force", "true"))
}
