package router

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"time"

	record "github.com/libp2p/go-libp2p-record"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/routing"

	"github.com/trans-net/transnet/internal/routerdata"
	"github.com/trans-net/transnet/node"
)

// Each put of a value makes a new record, so that the validator, not the store, decides between two values, even after
// a partition. A reader selects the best of a key's records, and a writer deletes its own older ones. A record's key
// ends in its writer's ID, so no other writer can remove it.

const (
	valueLife = 48 * time.Hour
	// maxTidied is the most old records that one put deletes.
	maxTidied = 64
)

// PutValue stores a valid value for 48 hours. If the key has a better one, the error is a [record.ErrBetterRecord].
// Options are ignored.
func (r *Router) PutValue(ctx context.Context, key string, value []byte, _ ...routing.Option) error {
	if err := r.validator.Validate(key, value); err != nil {
		return err
	}
	best, own, err := r.selectBest(ctx, key, value, true)
	if err != nil {
		return err
	}
	if !bytes.Equal(best, value) {
		return &record.ErrBetterRecord{Key: key, Value: best}
	}
	_, err = r.node.Put(ctx, routerdata.Values, newValueKey(key, r.node.ID()), value, node.TTL(valueLife))
	if err != nil {
		return err
	}
	for _, beaten := range own {
		if _, err := r.node.Delete(ctx, routerdata.Values, beaten); err != nil {
			log.Debugw("leaving an outdated value to expire", "err", err)
			break
		}
	}
	return nil
}

// newValueKey returns a record key that sorts before those of earlier puts, so that the newest value wins a tie.
func newValueKey(key string, writer peer.ID) []byte {
	stored := binary.BigEndian.AppendUint64(digest([]byte(key)), ^uint64(time.Now().UnixNano()))
	return append(binary.BigEndian.AppendUint64(stored, rand.Uint64()), routerdata.Suffix(writer)...)
}

// GetValue returns the best valid value of a key, or [routing.ErrNotFound]. Options are ignored.
func (r *Router) GetValue(ctx context.Context, key string, _ ...routing.Option) ([]byte, error) {
	best, _, err := r.selectBest(ctx, key, nil, false)
	return best, err
}

// SearchValue is GetValue with the answer in a closed channel, which is empty if there is no value.
func (r *Router) SearchValue(ctx context.Context, key string, _ ...routing.Option) (<-chan []byte, error) {
	values := make(chan []byte, 1)
	switch best, err := r.GetValue(ctx, key); {
	case err == nil:
		values <- best
	case !errors.Is(err, routing.ErrNotFound):
		return nil, err
	}
	close(values)
	return values, nil
}

// selectBest returns the best valid value of a key, or routing.ErrNotFound. If found is true, best is a value that
// competes with the stored ones. It also returns the keys of up to maxTidied records that this node has written.
func (r *Router) selectBest(ctx context.Context, key string, best []byte, found bool) ([]byte, [][]byte, error) {
	var own [][]byte
	suffix := routerdata.Suffix(r.node.ID())
	for stored, err := range r.scan(ctx, routerdata.Values, node.Span{Prefix: digest([]byte(key))}) {
		if err != nil {
			return nil, nil, err
		}
		if len(own) < maxTidied && bytes.HasSuffix(stored.Key, suffix) {
			own = append(own, stored.Key)
		}
		if r.validator.Validate(key, stored.Value) != nil {
			continue // any writer can store an invalid value
		}
		if !found {
			best, found = stored.Value, true
		} else if winner, err := r.validator.Select(key, [][]byte{best, stored.Value}); err != nil {
			return nil, nil, err
		} else if winner == 1 {
			best = stored.Value
		}
	}
	if !found {
		return nil, nil, routing.ErrNotFound
	}
	return best, own, nil
}
