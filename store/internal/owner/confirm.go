package owner

import (
	"context"
	"errors"
	"sync"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/mark"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/task"
)

// A confirmer asks an owner's fellows whether its term still stands. Those who come while it is asking
// share the next question, never the one under way, which a fellow may have answered before they arrived.
type confirmer struct {
	life     *task.Life
	caller   *peers.Caller
	disputes *replica.TermSet

	mu   sync.Mutex
	next map[holdingKey]*confirmation // has an entry, perhaps nil, while a holding is being asked about
}

type holdingKey struct {
	tenure
	keyspace.Interval
}

type confirmation struct {
	done chan struct{}
	err  error
}

// confirm returns nil if enough fellows to make a majority with the owner were unfenced at some time after the call.
func (cf *confirmer) confirm(ctx context.Context, c *replica.Copy, h mark.Holding) error {
	if len(h.Holders) == 1 {
		return nil
	}
	mine := cf.join(c, h)
	select {
	case <-mine.done:
		return mine.err
	case <-ctx.Done():
		return ctx.Err()
	case <-cf.life.Context().Done():
		return cf.life.Err()
	}
}

func (cf *confirmer) join(c *replica.Copy, h mark.Holding) *confirmation {
	cf.mu.Lock()
	defer cf.mu.Unlock()
	key := holdingKey{tenure{c, h.Term}, h.Interval}
	next, asking := cf.next[key]
	if next == nil {
		next = &confirmation{done: make(chan struct{})}
		cf.next[key] = next
	}
	if !asking {
		cf.life.Go(func() { cf.askWhileWanted(key, h) })
	}
	return next
}

func (cf *confirmer) askWhileWanted(key holdingKey, h mark.Holding) {
	for wanted := cf.take(key); wanted != nil; wanted = cf.take(key) {
		wanted.err = cf.ask(key.copy, h)
		close(wanted.done)
	}
}

func (cf *confirmer) take(key holdingKey) *confirmation {
	cf.mu.Lock()
	defer cf.mu.Unlock()
	wanted := cf.next[key]
	cf.next[key] = nil
	if wanted == nil {
		delete(cf.next, key)
	}
	return wanted
}

// ask does not wait for a fellow once it has a majority.
func (cf *confirmer) ask(c *replica.Copy, h mark.Holding) error {
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithCancel(cf.life.Context())
	defer cancel()
	fellows := h.Holders[1:]
	answers := make(chan error, len(fellows))
	for _, id := range fellows {
		asking.Go(func() { answers <- cf.askOne(ctx, c, h, id) })
	}
	var failures []error
	lacking := mark.Majority(len(h.Holders)) - 1
	for range fellows {
		if err := <-answers; err != nil {
			failures = append(failures, err)
			continue
		}
		lacking--
		if lacking == 0 {
			return nil
		}
	}
	return errors.Join(failures...)
}

func (cf *confirmer) askOne(ctx context.Context, c *replica.Copy, h mark.Holding, fellow overlay.ID) error {
	req := &storepb.Request{Term: h.Term, Confirm: h.Interval.Proto()}
	resp, err := cf.caller.CallWithRetries(ctx, fellow, c.Collection, req, peers.Normal)
	if resp.GetCode() == storepb.Code_STALE {
		cf.disputes.Add(h.Term)
	}
	return err
}

// ServeConfirm tells an owner whether this node is an unfenced holder of an interval in the given term.
func ServeConfirm(c *replica.Copy, term uint64, iv *storepb.Interval) *storepb.Response {
	if !c.Stands(keyspace.FromProto(iv), term) {
		return &storepb.Response{Code: storepb.Code_STALE}
	}
	return &storepb.Response{}
}
