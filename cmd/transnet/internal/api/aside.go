package api

import (
	"context"
	"net/http"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// A Conflict is a write that was overruled.
type Conflict struct {
	Collection string `json:"collection"`
	jsonform.Record
	Deleted bool      `json:"deleted"`
	Written time.Time `json:"written"`
}

// Discarded answers the removal of records that were set aside.
type Discarded struct {
	Discarded int64 `json:"discarded"`
}

func (h *handler) conflicts(c *call) error {
	name := c.collection()
	if err := c.done(); err != nil {
		return err
	}
	return stream(c, func(emit func(Conflict) error, _ *End) error {
		for lost, err := range h.node.Conflicts(name) {
			if err == nil {
				err = emit(conflictOf(name, lost))
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func conflictOf(collection string, c node.Conflict) Conflict {
	return Conflict{collection, jsonform.FromRecord(c.Record, c.Deleted), c.Deleted, c.Written.UTC()}
}

func (h *handler) discardSetAside(c *call) error {
	name, all := c.collection(), c.flag("all")
	if err := c.done(); err != nil {
		return err
	}
	switch {
	case all && c.values.Has("collection"):
		return invalidf("give a collection or all, not both")
	case all:
		name = ""
	case name == "":
		return invalidf("the collection's name is empty")
	}
	count, err := h.node.DiscardSetAside(name)
	if err != nil {
		return err
	}
	return reply(c, Discarded{count})
}

// Conflicts visits the writes to a collection that were overruled on the node.
func (c *Client) Conflicts(ctx context.Context, collection string, visit func(Conflict) error) error {
	_, err := follow(ctx, c, get("conflicts").in(collection), visit)
	return err
}

// DiscardSetAside removes what the node has set aside from a collection, or with all from every one.
func (c *Client) DiscardSetAside(ctx context.Context, collection string, all bool) (Discarded, error) {
	r := send(http.MethodDelete, "set-aside", nil).when(all, "all", "true").when(!all, "collection", collection)
	return fetch[Discarded](ctx, c, r)
}
