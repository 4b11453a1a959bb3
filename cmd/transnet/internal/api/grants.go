package api

import (
	"bytes"
	"context"
	"net/http"
	"time"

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
	Ended       string    `json:"ended,omitempty"` // why it no longer holds
}

// Access describes a node's place in an invited network.
type Access struct {
	Grant           Grant        `json:"grant"`
	AuthorityKey    string       `json:"authority_key"`
	AdmitsUninvited bool         `json:"admits_uninvited"`
	Revoked         []Revocation `json:"revoked"`
}

// A Revocation names a peer that is kept out for good.
type Revocation struct {
	PeerID string `json:"peer_id"`
	Name   string `json:"name,omitempty"`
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
		out.Ended = g.Err.Error()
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
		AdmitsUninvited: a.AdmitsUninvited,
		Revoked:         each(a.Revoked, func(r node.Revocation) Revocation { return Revocation{r.Peer.String(), r.Name} }),
	}
}

func (h *handler) grants(c *call) error {
	if err := c.done(); err != nil {
		return err
	}
	grants, err := h.node.Grants()
	if err != nil {
		return err
	}
	return list(c, grants, grantOf)
}

func (h *handler) publish(c *call) error {
	if err := c.done(); err != nil {
		return err
	}
	var order bytes.Buffer
	if err := c.copyBody(&order, "the order", MaxBatchSize); err != nil {
		return err
	}
	told, err := h.node.Publish(c.ctx, order.Bytes())
	if err != nil {
		return err
	}
	return reply(c, Published{told})
}

// Grants lists the grants that the node knows.
func (c *Client) Grants(ctx context.Context) ([]Grant, error) {
	return whole(collect[Grant](ctx, c, get("grants")))
}

// Publish has the node put an order into force, and spread it.
func (c *Client) Publish(ctx context.Context, order node.Order) (Published, error) {
	return fetch[Published](ctx, c, send(http.MethodPost, "orders", order))
}
