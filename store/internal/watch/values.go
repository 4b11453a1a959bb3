package watch

import (
	"context"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/task"
)

const (
	// These bound the fetched records, and their bytes, that are cached for watches which ask later.
	maxValues     = 8192
	maxValueBytes = 16 << 20
	fetchesAtOnce = 64
)

// values fetches each large record once for all the watches of a node.
type values struct {
	life   *task.Life
	client *client.Client

	mu      sync.Mutex
	fetches *simplelru.LRU[recordVersion, *fetch]
	size    int
}

type recordVersion struct {
	collection, term, clock, writer uint64
	key                             string
}

type fetch struct {
	done   chan struct{}
	record *storepb.Record
	err    error
	size   int // the bytes that count against the limit
}

func newValues(life *task.Life, cl *client.Client) *values {
	v := &values{life: life, client: cl}
	v.fetches, _ = simplelru.NewLRU(maxValues, func(_ recordVersion, f *fetch) { v.size -= f.size }) // the size is valid
	return v
}

// fetch returns for each version that record or a later one, or nil if its key has no value any more.
func (v *values) fetch(ctx context.Context, c *registry.Collection, versions []*storepb.Record) ([]*storepb.Record, error) {
	if len(versions) == 0 {
		return nil, nil
	}
	return task.Gather(ctx, fetchesAtOnce, versions, func(ctx context.Context, r *storepb.Record) ([]*storepb.Record, error) {
		f := v.start(c, recordVersion{c.ID, r.Term, r.Clock, r.Writer, string(r.Key)})
		select {
		case <-f.done:
			return []*storepb.Record{f.record}, f.err
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-v.life.Context().Done():
			return nil, v.life.Err()
		}
	})
}

// start returns the fetch of a version, and begins it if need be. It goes on even if the watch that began it ends.
func (v *values) start(c *registry.Collection, version recordVersion) *fetch {
	v.mu.Lock()
	defer v.mu.Unlock()
	f, begun := v.fetches.Get(version)
	if !begun {
		f = &fetch{done: make(chan struct{})}
		v.fetches.Add(version, f)
		v.life.Go(func() {
			ctx, cancel := context.WithTimeout(v.life.Context(), peers.CallTimeout)
			defer cancel()
			f.record, f.err = v.client.Get(ctx, c, []byte(version.key), client.ReadOptions{})
			v.finish(version, f)
		})
	}
	return f
}

func (v *values) finish(version recordVersion, f *fetch) {
	defer close(f.done)
	v.mu.Lock()
	defer v.mu.Unlock()
	if kept, _ := v.fetches.Peek(version); kept != f {
		return
	}
	f.size = len(f.record.GetValue())
	if v.size += f.size; f.err != nil {
		v.fetches.Remove(version)
	}
	for v.size > maxValueBytes {
		v.fetches.RemoveOldest()
	}
}

func (v *values) clear() {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.fetches.Purge()
}
