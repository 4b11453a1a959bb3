package api

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

var errOneOrAll = invalidf("give a collection or all, not both")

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
	names, all := []string{c.collection()}, c.flag("all")
	err := c.done()
	if all && c.values.Has("collection") {
		err = errOneOrAll
	}
	if all && err == nil {
		names, err = h.namesWithConflicts(c.ctx)
	}
	if err != nil {
		return err
	}
	return stream(c, func(emit func(Conflict) error) error {
		for _, name := range names {
			err := forEach(h.node.Conflicts(name), func(lost node.Conflict) error {
				return emit(Conflict{name, jsonform.FromRecord(lost.Record, lost.Deleted), lost.Deleted, lost.Written.UTC()})
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// namesWithConflicts lists the collections that may have conflicts: all present ones, and dropped ones that still have
// records set aside.
func (h *handler) namesWithConflicts(ctx context.Context) ([]string, error) {
	collections, err := h.node.Collections(ctx)
	names := each(collections, func(c node.Collection) string { return c.Name })
	names = append(names, h.node.DroppedWithSetAside()...)
	return slices.Compact(slices.Sorted(slices.Values(names))), err
}

func (h *handler) discardSetAside(c *call) error {
	name, all := c.collection(), c.flag("all")
	if err := c.done(); err != nil {
		return err
	}
	switch {
	case all && c.values.Has("collection"):
		return errOneOrAll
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

// Conflicts visits the overruled writes that the node keeps for one collection or, with all, for every collection.
func (c *Client) Conflicts(ctx context.Context, collection string, all bool, visit func(Conflict) error) error {
	_, err := follow(ctx, c, get("conflicts").inOrAll(collection, all), visit)
	return err
}

// DiscardSetAside removes what the node has set aside from a collection, or with all from every one.
func (c *Client) DiscardSetAside(ctx context.Context, collection string, all bool) (Discarded, error) {
	return fetch[Discarded](ctx, c, send(http.MethodDelete, "set-aside", nil).inOrAll(collection, all))
}
