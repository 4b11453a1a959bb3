package node

import (
	"context"
	"iter"
	"time"

	"github.com/trans-net/transnet/store"
)

// Put stores a value. A first write creates the collection, which Ack.Created then describes.
func (n *Node) Put(ctx context.Context, collection string, key, value []byte, opts ...WriteOption) (Ack, error) {
	return performWrite(ctx, n, methodPut, opts, func(o writeOptions) (Ack, error) {
		return n.stack.Store.Put(ctx, collection, []Record{{Key: key, Value: value, Point: o.point}}, o.WriteOptions)
	})
}

// PutBatch stores many records in few round trips. It checks them all before it writes any,
// but it is no transaction: after another kind of failure some may have been written.
func (n *Node) PutBatch(ctx context.Context, collection string, records []Record, opts ...WriteOption) (Ack, error) {
	return performWrite(ctx, n, methodPutBatch, opts, func(o writeOptions) (Ack, error) {
		return n.stack.Store.Put(ctx, collection, records, o.WriteOptions)
	})
}

// Touch makes a key's value expire ttl from now, and leaves its version as it is. A missing key is ErrNotFound.
func (n *Node) Touch(ctx context.Context, collection string, key []byte, ttl time.Duration, opts ...WriteOption) (Ack, error) {
	return performWrite(ctx, n, methodTouch, opts, func(o writeOptions) (Ack, error) {
		o.TTL = ttl
		return n.stack.Store.Touch(ctx, collection, key, o.WriteOptions)
	})
}

// Delete removes a key. A missing key is no error, unless there is a condition.
func (n *Node) Delete(ctx context.Context, collection string, key []byte, opts ...WriteOption) (Ack, error) {
	return performWrite(ctx, n, methodDelete, opts, func(o writeOptions) (Ack, error) {
		return n.stack.Store.Delete(ctx, collection, key, o.WriteOptions)
	})
}

// DeleteSpan removes the keys of a span, which needs a bound, and returns how many there were.
// A bound that is empty but not nil is ErrInvalid, so that an empty string cannot widen what is deleted.
// It is not atomic. After an error the count is of the keys known to be deleted, and the call is safe to repeat.
func (n *Node) DeleteSpan(ctx context.Context, collection string, span Span, opts ...WriteOption) (int64, error) {
	return performWrite(ctx, n, methodDeleteSpan, opts, func(o writeOptions) (int64, error) {
		return n.stack.Store.DeleteSpan(ctx, collection, span, o.WriteOptions)
	})
}

// Get returns a key's record, or ErrNotFound.
func (n *Node) Get(ctx context.Context, collection string, key []byte, opts ...ReadOption) (Record, error) {
	return performRead(ctx, n, methodGet, opts, func(o store.ReadOptions) (Record, error) {
		return n.stack.Store.Get(ctx, collection, key, o)
	})
}

// Range streams the records of a span in key order. An error, if any, is the last thing yielded,
// so a loop that ends without one has seen everything.
func (n *Node) Range(ctx context.Context, collection string, span Span, opts ...ReadOption) iter.Seq2[Record, error] {
	return performScan(ctx, n, methodRange, opts, func(o store.ReadOptions) iter.Seq2[Record, error] {
		return n.stack.Store.Range(ctx, collection, span, o)
	})
}

// Box streams the points inside a box, edges included. An infinite coordinate leaves a side open.
// In a geographic collection the box crosses 180° when its low longitude is above its high one.
// Longitudes may also run from -360 to 360, and a box that touches a pole includes the points at that pole.
func (n *Node) Box(
	ctx context.Context, collection string, low, high []float64, opts ...ReadOption,
) iter.Seq2[Record, error] {
	return performScan(ctx, n, methodBox, opts, func(o store.ReadOptions) iter.Seq2[Record, error] {
		return n.stack.Store.Box(ctx, collection, low, high, o)
	})
}

// Inside is Box for any area. Both yield a point exactly once if it stays inside the area, even while it moves.
func (n *Node) Inside(ctx context.Context, collection string, area Area, opts ...ReadOption) iter.Seq2[Record, error] {
	return performScan(ctx, n, methodInside, opts, func(o store.ReadOptions) iter.Seq2[Record, error] {
		return n.stack.Store.Inside(ctx, collection, area, o)
	})
}

// Near returns the k points nearest to at, nearest first.
func (n *Node) Near(
	ctx context.Context, collection string, at []float64, k int, opts ...ReadOption,
) ([]Neighbour, error) {
	return performRead(ctx, n, methodNear, opts, func(o store.ReadOptions) ([]Neighbour, error) {
		return n.stack.Store.Near(ctx, collection, at, k, o)
	})
}

// Within returns the points within a radius of at, nearest first. In a geographic collection the radius is in
// kilometres. Their number is unbounded unless Limit is given.
func (n *Node) Within(
	ctx context.Context, collection string, at []float64, radius float64, opts ...ReadOption,
) ([]Neighbour, error) {
	return performRead(ctx, n, methodWithin, opts, func(o store.ReadOptions) ([]Neighbour, error) {
		return n.stack.Store.Within(ctx, collection, at, radius, o)
	})
}

// perform runs an operation once the node serves, and measures it.
func perform[T any](ctx context.Context, n *Node, name string, operation func() (T, error)) (zero T, _ error) {
	if err := n.awaitService(ctx); err != nil {
		return zero, err
	}
	start := time.Now()
	result, err := operation()
	n.metrics.End(name, start, err)
	return result, n.stack.Gate.WithNames(err)
}

func performWrite[T any](
	ctx context.Context, n *Node, m method, opts []WriteOption, operation func(writeOptions) (T, error),
) (zero T, _ error) {
	o, err := writing(m, opts)
	if err != nil {
		return zero, err
	}
	return perform(ctx, n, m.operation, func() (T, error) { return operation(o) })
}

func performRead[T any](
	ctx context.Context, n *Node, m method, opts []ReadOption, operation func(store.ReadOptions) (T, error),
) (zero T, _ error) {
	o, err := n.reading(m, opts)
	if err != nil {
		return zero, err
	}
	defer n.report(m.operation, &o)
	return perform(ctx, n, m.operation, func() (T, error) { return operation(o.ReadOptions) })
}

func performScan(
	ctx context.Context, n *Node, m method, opts []ReadOption, open func(store.ReadOptions) iter.Seq2[Record, error],
) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		_, err := performRead(ctx, n, m, opts, func(o store.ReadOptions) (none struct{}, _ error) {
			for record, err := range open(o) {
				if err != nil || !yield(record, nil) {
					return none, err
				}
			}
			return none, nil
		})
		if err != nil {
			yield(Record{}, err)
		}
	}
}
