package api

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"strconv"
	"unicode/utf8"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// MaxBatchRecords bounds a batch of small records, as MaxBatchSize does one of large records.
const MaxBatchRecords = 10_000

// key reads the key from the path or, since a path cannot hold every key, from the query.
func (c *call) key() []byte {
	inPath := c.r.PathValue("key")
	inQuery, given := c.lookup("key")
	if given == (inPath != "") {
		c.refuse("the key", errors.New("must be given once, as /v1/keys/KEY or ?key=KEY"))
	}
	return []byte(inPath + inQuery)
}

func (h *handler) put(c *call) error {
	collection, key, write := c.collection(), c.key(), c.writeOptions()
	write.Condition = c.condition()
	c.refuseEncodedBody()
	opts := write.forNode()
	if at := c.point("at", Closed); at != nil {
		opts = append(opts, node.At(at...))
	}
	value, err := c.body("the value", node.MaxValueSize)
	if err != nil {
		return err
	}
	return c.acknowledge(h.node.Put(c.ctx, collection, key, value, opts...))
}

func (h *handler) touch(c *call) error {
	collection, key, write := c.collection(), c.key(), c.writeOptions()
	opts := WriteOptions{MinCopies: write.MinCopies, Condition: c.condition()}.forNode()
	if err := c.done(); err != nil {
		return err
	}
	return c.acknowledge(h.node.Touch(c.ctx, collection, key, write.TTL, opts...))
}

func (h *handler) delete(c *call) error {
	collection, key := c.collection(), c.key()
	opts := WriteOptions{MinCopies: c.minCopies(), Condition: c.condition()}.forNode()
	if err := c.done(); err != nil {
		return err
	}
	return c.acknowledge(h.node.Delete(c.ctx, collection, key, opts...))
}

func (c *call) span() node.Span {
	return node.Span{From: c.bound("from"), To: c.bound("to"), Prefix: c.bound("prefix")}
}

func (h *handler) deleteSpan(c *call) error {
	collection, span, opts := c.collection(), c.span(), WriteOptions{MinCopies: c.minCopies()}.forNode()
	if err := c.done(); err != nil {
		return err
	}
	deleted, err := h.node.DeleteSpan(c.ctx, collection, span, opts...)
	if err != nil && deleted > 0 {
		return fmt.Errorf("%w; %d keys are known to be deleted, and it is safe to try again", err, deleted)
	} else if err != nil {
		return err
	}
	return reply(c, Deleted{deleted})
}

func (h *handler) putBatch(c *call) error {
	collection, opts := c.collection(), c.writeOptions().forNode()
	body, err := c.body("the batch", MaxBatchSize)
	if err != nil {
		return err
	}
	records, err := decodeBatch(body)
	if err != nil {
		return err
	}
	ack, err := h.node.PutBatch(c.ctx, collection, records, opts...)
	if err != nil {
		return err
	}
	return reply(c, Ack{Records: len(records), Copies: ack.Copies, Created: creationOf(ack.Created)})
}

func decodeBatch(body []byte) ([]node.Record, error) {
	if !utf8.Valid(body) {
		return nil, invalidf("the batch is not UTF-8: send other bytes as key_base64 and value_base64")
	}
	var records []node.Record
	for lines := jsonform.NewDecoder(bytes.NewReader(body)); len(records) <= MaxBatchRecords; {
		var line jsonform.Record
		var record node.Record
		start := lines.InputOffset()
		err := lines.Decode(&line)
		if errors.Is(err, io.EOF) {
			return records, nil
		} else if err == nil {
			record, err = line.ToRecord()
			err = cmp.Or(err, jsonform.CheckEscapes(body[start:lines.InputOffset()]))
		}
		if err != nil {
			return nil, invalidf("record %d: %v", len(records)+1, jsonform.Explain(err))
		}
		records = append(records, record)
	}
	return nil, fmt.Errorf("%w: the batch has over %d records", errTooLarge, MaxBatchRecords)
}

// A read is a query that is being served, and collects its statistics.
type read struct {
	Query
	stats node.Stats
}

// read starts a read, and learns whether the caller accepts an answer that is incomplete, or one that may be old.
func (c *call) read(collection string) *read {
	q := Query{Collection: collection, Partial: c.flag("partial"), Stale: c.flag("stale")}
	if q.Stale {
		c.markStale()
	}
	return &read{Query: q}
}

func (c *call) markStale() { c.w.Header().Set("Transnet-Stale", "true") }

func (c *call) scan() *read {
	r := c.read(c.collection())
	r.Limit, r.KeysOnly, r.CountOnly = c.count("limit", 0), c.flag("keys_only"), c.flag("count_only")
	r.Where = c.list("where")
	return r
}

func (r *read) options() []node.ReadOption {
	opts := []node.ReadOption{node.WithStats(&r.stats)}
	if r.Limit != 0 {
		opts = append(opts, node.Limit(r.Limit))
	}
	if r.Partial {
		opts = append(opts, node.Partial())
	}
	if r.Stale {
		opts = append(opts, node.Stale())
	}
	if len(r.Where) > 0 {
		opts = append(opts, node.Where(r.Where...))
	}
	if r.Reverse {
		opts = append(opts, node.Reverse())
	}
	if r.KeysOnly || r.CountOnly {
		opts = append(opts, node.KeysOnly())
	}
	return opts
}

func (r *read) report(end *End) {
	end.Complete, end.Stale = !r.stats.Incomplete, r.stats.Stale
	end.Stats = &Stats{Hops: r.stats.Hops, Visited: idsOf(r.stats.Visited)}
}

func (h *handler) get(c *call) error {
	r, key, asJSON := c.read(c.collection()), c.key(), c.flag("json")
	if err := c.done(); err != nil {
		return err
	}
	record, err := h.node.Get(c.ctx, r.Collection, key, r.options()...)
	if r.stats.Stale {
		c.markStale()
	}
	switch absent := errors.Is(err, node.ErrNotFound); {
	case absent && r.stats.Incomplete:
		return fmt.Errorf("%w in what can be reached; the data is incomplete, so it may exist", err)
	case absent && r.stats.Stale:
		return fmt.Errorf("%w on the nearest copy, which may be old", err)
	case err != nil:
		return err
	}
	setETag(c, record.Version)
	if asJSON {
		return r.send(c, func(yield func(node.Record, error) bool) { yield(record, nil) })
	}
	c.w.Header().Set("Content-Type", "application/octet-stream")
	c.w.Header().Set("Content-Length", strconv.Itoa(len(record.Value)))
	c.w.Header().Set("Transnet-Complete", strconv.FormatBool(!r.stats.Incomplete))
	_, err = c.Write(record.Value)
	return err
}

func (r *read) send(c *call, records iter.Seq2[node.Record, error]) error {
	return stream(c, func(emit func(jsonform.Record) error) error {
		defer r.report(&c.end)
		return forEach(records, func(record node.Record) error {
			if r.CountOnly {
				c.end.Count++
				return nil
			}
			return emit(jsonform.FromRecord(record, r.KeysOnly))
		})
	})
}

func (h *handler) scanRange(c *call) error {
	r, span := c.scan(), c.span()
	r.Reverse = c.flag("reverse")
	if err := c.done(); err != nil {
		return err
	}
	return r.send(c, h.node.Range(c.ctx, r.Collection, span, r.options()...))
}

func (h *handler) scanBox(c *call) error {
	r := c.scan()
	area, given, err := c.area()
	if err != nil || !given {
		return cmp.Or(err, errHalfABox)
	}
	return r.send(c, h.node.Inside(c.ctx, r.Collection, area, r.options()...))
}

func (h *handler) near(c *call) error {
	r, at, k := c.read(c.collection()), c.point("at", Closed), c.count("k", DefaultNearest)
	radius := optional(&c.params, "radius", nil, parseRadius)
	r.KeysOnly, r.Where = c.flag("keys_only"), c.list("where")
	if err := c.done(); err != nil {
		return err
	}
	if at == nil {
		return invalidf("a nearest search needs a point, such as at=37.77,-122.42")
	}
	var found []node.Neighbour
	var err error
	// Send k=0 to Near even with a radius: Near refuses it, whereas Within would take it for no limit.
	if radius == nil || k == 0 {
		found, err = h.node.Near(c.ctx, r.Collection, at, k, r.options()...)
	} else {
		r.Limit = c.count("k", 0)
		found, err = h.node.Within(c.ctx, r.Collection, at, *radius, r.options()...)
	}
	if err != nil {
		return err
	}
	r.report(&c.end)
	return list(c, found, func(n node.Neighbour) jsonform.Record {
		line := jsonform.FromRecord(n.Record, r.KeysOnly)
		line.Distance = new(min(n.Distance, math.MaxFloat64)) // JSON has no infinity
		return line
	})
}
