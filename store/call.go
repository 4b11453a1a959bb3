package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
)

// call sends a request to a node, which may be this one.
func (s *Store) call(ctx context.Context, to nodeID, req *storepb.Request, patience time.Duration) (*storepb.Response, error) {
	switch {
	case to != s.self:
		return s.links.call(ctx, to, req, patience)
	case req.Depth() < storepb.MaxDepth-1:
		return s.handle(req), nil
	}
	// The deepest requests run errands of their own, which may outlast the caller's patience.
	done, req := make(chan *storepb.Response, 1), req.CloneVT()
	if !s.spawn(func() { done <- s.handle(req) }) {
		return nil, fmt.Errorf("%w: %w", ErrNotSent, ErrClosed)
	}
	select {
	case resp := <-done:
		return resp, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// tell is call for a request about a collection. Both sides end up with the newer of their layouts.
func (s *Store) tell(ctx context.Context, to nodeID, c *collection, req *storepb.Request, patience time.Duration) (*storepb.Response, error) {
	l := c.layout()
	req.Collection, req.Stamp, req.Layout = c.id, l.Stamp, nil
	resp, err := s.call(ctx, to, req, patience)
	if err == nil && resp.Code == storepb.Code_NEED_DESCRIPTOR {
		req.Layout = l.Descriptor
		resp, err = s.call(ctx, to, req, patience)
	}
	if err == nil && resp.Layout != nil {
		_, err = s.adoptDescriptor(resp.Layout)
	}
	return resp, err
}

// require is tell for a request that may be repeated, and whose refusal is an error.
// A hand-over takes dozens, so one broken connection must not send it back to the start.
func (s *Store) require(ctx context.Context, to nodeID, c *collection, req *storepb.Request, patience time.Duration) (*storepb.Response, error) {
	const attempts = 3
	resp, err := s.tell(ctx, to, c, req, patience)
	for i := 1; i < attempts && err != nil && ctx.Err() == nil && !errors.Is(err, errSilent) && !errors.Is(err, ErrNotSent); i++ {
		var again error
		if resp, again = s.tell(ctx, to, c, req, patience); again == nil {
			err = nil // otherwise the first error stands: that attempt may have been handled
		}
	}
	if err == nil && resp.Code != storepb.Code_OK {
		err = &refusal{to, resp}
	}
	return resp, err
}

// A refusal is a response other than OK, as an error.
type refusal struct {
	from nodeID
	resp *storepb.Response
}

func (r *refusal) Error() string {
	if r.resp.Detail != "" {
		return r.resp.Detail
	}
	return fmt.Sprintf("node %s answered %v", r.from, r.resp.Code)
}
