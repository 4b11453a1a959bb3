package api

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// A Query holds the parameters that reads share. Set only those that the read's route takes.
type Query struct {
	Collection string
	Limit      int
	KeysOnly   bool
	CountOnly  bool
	Partial    bool
	Stale      bool
	Reverse    bool
	Where      []string
}

// WriteOptions hold what writes share. The zero value asks for the node's defaults.
type WriteOptions struct {
	TTL       time.Duration
	MinCopies int
	Condition
}

func (o WriteOptions) forNode() (opts []node.WriteOption) {
	if o.IfAbsent {
		opts = append(opts, node.IfAbsent())
	}
	if o.IfVersion != "" {
		opts = append(opts, node.IfVersion(o.IfVersion))
	}
	if o.TTL != 0 {
		opts = append(opts, node.TTL(o.TTL))
	}
	if o.MinCopies != 0 {
		opts = append(opts, node.MinCopies(o.MinCopies))
	}
	return opts
}

// A Visitor is handed each record of a stream. An error from it ends the stream.
type Visitor = func(jsonform.Record) error

func get(path string) request { return send(http.MethodGet, path, nil) }

func send(method, path string, body []byte) request {
	return request{method: method, path: "/v1/" + path, query: url.Values{}, body: body}
}

func (r request) with(name, value string) request {
	r.query.Set(name, value)
	return r
}

func (r request) when(set bool, name, value string) request {
	if set {
		r.query.Set(name, value)
	}
	return r
}

func (r request) in(collection string) request { return r.with("collection", collection) }

func (r request) inOrAll(collection string, all bool) request {
	return r.when(all, "all", "true").when(!all, "collection", collection)
}

func (r request) tolerating(q Query) request {
	return r.when(q.Partial, "partial", "true").when(q.Stale, "stale", "true")
}

func (r request) where(conditions []string) request {
	r.query["where"] = conditions
	return r
}

func (r request) reading(q Query) request {
	return r.in(q.Collection).tolerating(q).where(q.Where).
		when(q.Limit != 0, "limit", strconv.Itoa(q.Limit)).
		when(q.KeysOnly, "keys_only", "true").
		when(q.CountOnly, "count_only", "true").
		when(q.Reverse, "reverse", "true")
}

func (r request) over(span node.Span) request {
	return r.when(span.From != nil, "from", string(span.From)).when(span.To != nil, "to", string(span.To)).
		when(span.Prefix != nil, "prefix", string(span.Prefix))
}

func (r request) writing(collection string, o WriteOptions) request {
	r.writes, r.header = true, o.header()
	return r.in(collection).
		when(o.TTL != 0, "ttl", o.TTL.String()).
		when(o.MinCopies != 0, "min_copies", strconv.Itoa(o.MinCopies))
}

// Put stores one record.
func (c *Client) Put(ctx context.Context, collection string, r node.Record, o WriteOptions) (Ack, error) {
	return fetch[Ack](ctx, c, send(http.MethodPut, "keys", r.Value).writing(collection, o).
		with("key", string(r.Key)).when(r.Point != nil, "at", FormatPoint(r.Point)))
}

// PutBatch stores many records, within MaxBatchSize and MaxBatchRecords.
func (c *Client) PutBatch(ctx context.Context, name string, records []node.Record, o WriteOptions) (node.Ack, error) {
	var body bytes.Buffer
	lines := jsonform.NewEncoder(&body)
	for _, r := range records {
		if err := lines.Encode(jsonform.FromRecord(r, false)); err != nil {
			return node.Ack{}, err
		}
	}
	ack, err := fetch[Ack](ctx, c, send(http.MethodPost, "records", body.Bytes()).writing(name, o))
	return node.Ack{Copies: ack.Copies}, err
}

// Touch makes a key expire o.TTL from now.
func (c *Client) Touch(ctx context.Context, collection string, key []byte, o WriteOptions) (Ack, error) {
	return fetch[Ack](ctx, c, send(http.MethodPost, "touch", nil).writing(collection, o).with("key", string(key)))
}

// Delete removes a key.
func (c *Client) Delete(ctx context.Context, collection string, key []byte, o WriteOptions) (Ack, error) {
	return fetch[Ack](ctx, c, send(http.MethodDelete, "keys", nil).writing(collection, o).with("key", string(key)))
}

// DeleteSpan removes the keys of a span.
func (c *Client) DeleteSpan(ctx context.Context, collection string, span node.Span, o WriteOptions) (Deleted, error) {
	return fetch[Deleted](ctx, c, send(http.MethodDelete, "range", nil).writing(collection, o).over(span))
}

// Get visits one key's record.
func (c *Client) Get(ctx context.Context, q Query, key []byte, visit Visitor) (End, error) {
	return follow(ctx, c, get("keys").reading(q).with("key", string(key)).with("json", "true"), visit)
}

// Range visits the records of a span in key order.
func (c *Client) Range(ctx context.Context, q Query, span node.Span, visit Visitor) (End, error) {
	return follow(ctx, c, get("range").reading(q).over(span), visit)
}

// Inside visits the points of an area.
func (c *Client) Inside(ctx context.Context, q Query, area Area, visit Visitor) (End, error) {
	return follow(ctx, c, get("box").reading(q).inside(area), visit)
}

// Near visits the points nearest to a circle's centre, nearest first. The circle's radius and k limit them, unless nil.
func (c *Client) Near(ctx context.Context, q Query, circle Area, k *int, visit Visitor) (End, error) {
	r := get("near").reading(q).inside(circle)
	if k != nil {
		r = r.with("k", strconv.Itoa(*k))
	}
	return follow(ctx, c, r, visit)
}

// Export visits the lines of an export: of the query's collection, of all, or of what the node has set aside.
func (c *Client) Export(ctx context.Context, q Query, all, setAside bool, visit Visitor) (End, error) {
	r := get("export").inOrAll(q.Collection, all).tolerating(q).when(setAside, "set_aside", "true")
	return follow(ctx, c, r, visit)
}

// Collections lists the network's collections.
func (c *Client) Collections(ctx context.Context, q Query) ([]Collection, End, error) {
	return collect[Collection](ctx, c, get("collections").tolerating(q))
}

// Collection describes one collection.
func (c *Client) Collection(ctx context.Context, name string) (node.Collection, error) {
	return parseCollection(fetch[Collection](ctx, c, get("collection").in(name)))
}

// CreateCollection makes a collection, or confirms that it exists with this schema.
func (c *Client) CreateCollection(ctx context.Context, name string, schema node.Schema) (node.Collection, error) {
	asked := jsonform.FromSchema(schema)
	asked.Strict = schema.Strict // FromSchema derives it from Available, which would hide a contradiction
	return parseCollection(c.Create(ctx, name, asked))
}

// Create is CreateCollection for a schema in its JSON form.
func (c *Client) Create(ctx context.Context, name string, schema jsonform.Schema) (Collection, error) {
	body, err := json.Marshal(schema)
	if err != nil {
		return Collection{}, err
	}
	return fetch[Collection](ctx, c, send(http.MethodPut, "collection", body).in(name))
}

// Drop removes a collection for good.
func (c *Client) Drop(ctx context.Context, name string, o WriteOptions) (Dropped, error) {
	return fetch[Dropped](ctx, c, send(http.MethodDelete, "collection", nil).writing(name, o).with("yes", "true"))
}

func parseCollection(c Collection, err error) (node.Collection, error) {
	if err != nil {
		return node.Collection{}, err
	}
	schema, err := c.ToSchema()
	return node.Collection{
		Name: c.Name, Schema: schema, Epoch: c.Epoch, Pieces: c.Pieces, Moving: c.Moving, Rival: c.Rival,
	}, err
}

// Loads says how a collection is spread over the nodes.
func (c *Client) Loads(ctx context.Context, name string) (Spread, error) {
	return fetch[Spread](ctx, c, get("loads").in(name))
}

// Rebalance evens a collection out, and returns its spread when the move is done.
func (c *Client) Rebalance(ctx context.Context, name string) (Spread, error) {
	return fetch[Spread](ctx, c, send(http.MethodPost, "rebalance", nil).in(name))
}

// Status describes the node.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return fetch[Status](ctx, c, get("status"))
}

// Space returns the permutation space of the node's network.
func (c *Client) Space(ctx context.Context) (node.Space, error) {
	s, err := c.Status(ctx)
	if err != nil {
		return node.Space{}, err
	}
	return node.NewSpace(s.Network, s.Symbols)
}

// Lookup routes to a key's owner, by the node's own rule if routing is empty.
func (c *Client) Lookup(ctx context.Context, collection string, key []byte, routing string) (Route, error) {
	return fetch[Route](ctx, c, get("lookup").in(collection).with("key", string(key)).with("routing", routing))
}

// Leave hands the node's data over and stops it.
func (c *Client) Leave(ctx context.Context) (Peer, error) {
	return fetch[Peer](ctx, c, send(http.MethodPost, "leave", nil))
}

// Identify gives the network an identity, unless it has one, and returns it.
func (c *Client) Identify(ctx context.Context) (Identity, error) {
	return fetch[Identity](ctx, c, send(http.MethodPost, "identify", nil))
}

// Peers returns the node's routing table.
func (c *Client) Peers(ctx context.Context) ([]Link, error) {
	return whole(collect[Link](ctx, c, get("peers")))
}

// Ring returns every member in ring order.
func (c *Client) Ring(ctx context.Context) ([]Member, error) {
	return whole(collect[Member](ctx, c, get("ring")))
}

// Doctor runs the node's checks.
func (c *Client) Doctor(ctx context.Context) ([]Finding, error) {
	return whole(collect[Finding](ctx, c, get("doctor")))
}

// Losses lists what is incomplete across the ring.
func (c *Client) Losses(ctx context.Context) ([]Loss, error) {
	return whole(collect[Loss](ctx, c, get("losses")))
}

// AcceptLoss makes the ring serve what is left of the incomplete ranges of keys, and lists them.
func (c *Client) AcceptLoss(ctx context.Context) ([]Loss, error) {
	return whole(collect[Loss](ctx, c, send(http.MethodPost, "accept-loss", nil)))
}

func whole[T any](items []T, _ End, err error) ([]T, error) { return items, err }
