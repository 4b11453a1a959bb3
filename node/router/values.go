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

// Each put of a value is a record of its own, so that the validator and not the store decides between two,
// after a partition as well. A reader chooses among a key's records, and a writer deletes those of its own that it beats.
// The keys end in their writer, so nobody else can remove a value.

const (
	valueLife = 48 * time.Hour
	// maxTidied bounds the deletes of one put.
	maxTidied = 64
)

// PutValue stores a valid value for 48 hours. If the key has a better one, the error is a [record.ErrBetterRecord].
// Options are ignored.
func (r *Router) PutValue(ctx context.Context, key string, value []byte, _ ...routing.Option) error {
	if err := r.validator.Validate(key, value); err != nil {
		return err
	}
	c := contest{validator: r.validator, key: key, best: value, found: true, own: routerdata.Suffix(r.node.ID())}
	if err := r.enterStored(ctx, &c); err != nil {
		return err
	}
	if !bytes.Equal(c.best, value) {
		return &record.ErrBetterRecord{Key: key, Value: c.best}
	}
	if _, err := r.node.Put(ctx, valuesCollection, newValueKey(key, r.node.ID()), value, node.TTL(valueLife)); err != nil {
		return err
	}
	for _, beaten := range c.entered {
		if _, err := r.node.Delete(ctx, valuesCollection, beaten); err != nil {
			log.Debugw("leaving an outdated value to expire", "err", err)
			break
		}
	}
	return nil
}

// newValueKey sorts the newest put first, where it wins a tie.
func newValueKey(key string, writer peer.ID) []byte {
	stored := binary.BigEndian.AppendUint64(digest([]byte(key)), ^uint64(time.Now().UnixNano()))
	return append(binary.BigEndian.AppendUint64(stored, rand.Uint64()), routerdata.Suffix(writer)...)
}

// GetValue returns the best valid value of a key, or [routing.ErrNotFound]. Options are ignored.
func (r *Router) GetValue(ctx context.Context, key string, _ ...routing.Option) ([]byte, error) {
	c := contest{validator: r.validator, key: key}
	if err := r.enterStored(ctx, &c); err != nil {
		return nil, err
	}
	if !c.found {
		return nil, routing.ErrNotFound
	}
	return c.best, nil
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

func (r *Router) enterStored(ctx context.Context, c *contest) error {
	for stored, err := range r.scan(ctx, valuesCollection, node.Span{Prefix: digest([]byte(c.key))}) {
		if err == nil {
			err = c.enter(stored)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A contest finds the best value of a key, one record at a time.
type contest struct {
	validator record.Validator
	key       string
	own       []byte // what the keys of this node's records end in

	best    []byte
	found   bool
	entered [][]byte // the keys of the first of those
}

func (c *contest) enter(stored node.Record) error {
	if len(c.entered) < maxTidied && bytes.HasSuffix(stored.Key, c.own) {
		c.entered = append(c.entered, stored.Key)
	}
	// Any peer that may write can have stored this.
	if valid := c.validator.Validate(c.key, stored.Value) == nil; !valid {
		return nil
	}
	if !c.found {
		c.best, c.found = stored.Value, true
		return nil
	}
	winner, err := c.validator.Select(c.key, [][]byte{c.best, stored.Value})
	if winner == 1 {
		c.best = stored.Value
	}
	return err
}
