package main

import (
	"context"
	"errors"
	"time"

	"github.com/trans-net/transnet/node"
)

const collection = "elections"

var key = []byte("leader")

// A candidate leads while the key has its name.
type candidate struct {
	node  *node.Node
	name  string
	lease time.Duration
}

// A term is one candidate's time as the leader.
type term struct {
	candidate
	token  node.Version // above that of every earlier term
	latest node.Version
}

// campaign returns once the candidate leads.
func (c candidate) campaign(ctx context.Context) (*term, error) {
	for {
		ack, err := c.node.Put(ctx, collection, key, []byte(c.name), node.IfAbsent(), node.TTL(c.lease))
		if err == nil {
			return &term{candidate: c, token: ack.Version, latest: ack.Version}, nil
		}
		// A put that took effect unseen holds the key until its lease runs out, like any other leader's.
		if !errors.Is(err, node.ErrConditionFailed) && !errors.Is(err, node.ErrUncertain) {
			return nil, err
		}
		if err := c.awaitVacancy(ctx); err != nil {
			return nil, err
		}
	}
}

func (c candidate) awaitVacancy(ctx context.Context) error {
	held := false
	for event, err := range c.node.WatchKey(ctx, collection, key) {
		switch {
		case err != nil:
			return err
		case event.Kind == node.EventPut:
			held = true
		case event.Kind == node.EventResync:
			held = false
		case event.Kind == node.EventDelete, event.Kind == node.EventSynced && !held:
			return nil
		}
	}
	return nil
}

// renew extends the lease. It fails with node.ErrConditionFailed if that has run out.
func (t *term) renew(ctx context.Context) error {
	ack, err := t.node.Put(ctx, collection, key, []byte(t.name), node.IfVersion(t.latest), node.TTL(t.lease))
	if err == nil {
		t.latest = ack.Version
	}
	return err
}
