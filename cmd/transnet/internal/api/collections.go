package api

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

func (h *handler) collections(c *call) error {
	r := c.read("")
	if err := c.done(); err != nil {
		return err
	}
	found, err := h.node.Collections(c.ctx, r.options()...)
	if err != nil {
		return err
	}
	r.report(&c.end)
	return list(c, found, collectionOf)
}

func (h *handler) describeCollection(c *call) error {
	found, err := h.namedCollection(c)
	if err != nil {
		return err
	}
	return reply(c, found)
}

func (h *handler) namedCollection(c *call) (Collection, error) {
	name := c.collection()
	if err := c.done(); err != nil {
		return Collection{}, err
	}
	found, err := h.node.Collection(c.ctx, name)
	return collectionOf(found), err
}

func (h *handler) createCollection(c *call) error {
	name, conditions := c.collection(), c.preconditions()
	body, err := c.body("the schema", maxSchemaSize)
	if err != nil {
		return err
	}
	var spelled jsonform.Schema
	if err := jsonform.NewDecoder(bytes.NewReader(body)).Decode(&spelled); err != nil && !errors.Is(err, io.EOF) {
		return invalidf("the schema: %v", jsonform.Explain(err))
	}
	schema, err := spelled.ToSchema()
	if err != nil {
		return invalidf("%v", err)
	}
	if conditions.match != nil {
		return h.confirmCollection(c, name, schema, conditions)
	}
	create := h.node.CreateCollection
	if conditions.excludes("") {
		create = h.node.CreateNewCollection
	}
	created, err := create(c.ctx, name, schema)
	if err != nil {
		return err
	}
	return reply(c, collectionOf(created))
}

// confirmCollection answers a PUT with If-Match from one read. A create would bring back a collection that was dropped
// after the condition was checked.
func (h *handler) confirmCollection(c *call, name string, schema node.Schema, conditions preconditions) error {
	found, err := h.checkCollection(c.ctx, name, conditions)
	if errors.Is(err, node.ErrUnknownCollection) {
		return fmt.Errorf("%w: the collection %q does not exist", node.ErrConditionFailed, name)
	} else if err != nil {
		return err
	}
	if schema, err = schema.WithDefaults(h.node.Space(), name); err != nil {
		return err
	}
	if !reflect.DeepEqual(schema, found.Schema) {
		return fmt.Errorf("%w: %q", node.ErrExists, name)
	}
	return reply(c, collectionOf(found))
}

// checkCollection evaluates the conditional headers against a collection, which must exist. Collections have no ETag.
func (h *handler) checkCollection(ctx context.Context, name string, conditions preconditions) (node.Collection, error) {
	found, err := h.node.Collection(ctx, name)
	if err != nil {
		return found, err
	}
	if conditions.excludes("") {
		return found, fmt.Errorf("%w: the collection %q exists", node.ErrConditionFailed, name)
	}
	return found, conditions.checkMatch("")
}

// dropCollection needs an explicit name and yes=true, since a drop cannot be undone.
func (h *handler) dropCollection(c *call) error {
	name, named := c.lookup("collection")
	confirmed, opts, conditions := c.flag("yes"), WriteOptions{MinCopies: c.minCopies()}.forNode(), c.preconditions()
	if err := c.done(); err != nil {
		return err
	}
	if !named || !confirmed {
		return invalidf("nothing was changed: a drop is for good, and needs both collection=NAME and yes=true")
	}
	if conditions.given() {
		if _, err := h.checkCollection(c.ctx, name, conditions); err != nil {
			return err
		}
	}
	if err := h.node.DropCollection(c.ctx, name, opts...); err != nil {
		return err
	}
	return reply(c, Dropped{name})
}

func (h *handler) loads(c *call) error {
	found, err := h.namedCollection(c)
	if err != nil {
		return err
	}
	loads, err := h.node.Loads(c.ctx, found.Name)
	if err != nil {
		return err
	}
	spread := Spread{Collection: found, Loads: []Load{}}
	for _, l := range loads {
		spread.Records += l.Owned
		spread.Loads = append(spread.Loads, Load{peerOf(l.Peer), l.Owned, l.Records, l.IndexEntries, l.Bytes})
	}
	return reply(c, spread)
}

func (h *handler) rebalance(c *call) error {
	found, err := h.namedCollection(c)
	if err != nil {
		return err
	}
	if err := h.node.Rebalance(c.ctx, found.Name); err != nil {
		return err
	}
	return h.loads(c)
}

const defaultSample = 1000

type sampledPoint struct {
	jsonform.Record
	Owner string `json:"owner"`
}

func (h *handler) sample(c *call) error {
	collection, limit := c.collection(), c.count("limit", defaultSample)
	if err := c.done(); err != nil {
		return err
	}
	sample, err := h.node.SamplePoints(c.ctx, collection, limit)
	if err != nil {
		return err
	}
	return list(c, sample, func(p node.SampledPoint) sampledPoint {
		return sampledPoint{jsonform.FromRecord(p.Record, true), p.Owner.String()}
	})
}

func (h *handler) droppedSchema(c *call) error {
	name := c.collection()
	if err := c.done(); err != nil {
		return err
	}
	schema, err := h.node.DroppedSchema(c.ctx, name)
	if err != nil {
		return err
	}
	return reply(c, jsonform.FromSchema(schema))
}

// DroppedSchema returns the schema of the last collection that was dropped under a name.
func (c *Client) DroppedSchema(ctx context.Context, name string) (node.Schema, error) {
	spelled, err := fetch[jsonform.Schema](ctx, c, get("dropped").in(name))
	if err != nil {
		return node.Schema{}, err
	}
	return spelled.ToSchema()
}
