package store

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/task"
)

var log = logging.Logger("transnet/store")

// The pause between attempts to use a disk that has failed doubles between these.
const (
	firstReopen = 100 * time.Millisecond
	lastReopen  = 5 * time.Second
)

var errReopening = fmt.Errorf("%w: the node is opening its database again", ErrUnavailable)

// A supervisor keeps a store's parts running. When the disk fails it restarts them all, so the rest of
// the store, and the other nodes, see only what they would after a crash.
type supervisor struct {
	cfg     Config
	ring    *overlay.Runner
	network Network
	life    *task.Life
	current atomic.Pointer[parts]
	damage  error // of a database that has yet to be moved aside
}

func supervise(cfg Config, ring *overlay.Runner, network Network) (*supervisor, error) {
	s := &supervisor{cfg: cfg, ring: ring, network: network, life: task.NewLife()}
	p, err := s.open()
	if vfs.IsNoSpaceError(err) && !cfg.Found {
		p, err = s.standBy(err)
	}
	if err != nil {
		s.life.Stop()
		return nil, err
	}
	s.cfg.Found, s.cfg.Returning = false, cfg.Returning || cfg.Found
	s.current.Store(p)
	s.life.Go(s.run)
	return s, nil
}

func (s *supervisor) stop() error {
	s.life.Stop()
	p := s.current.Load()
	if p.life.Err() != nil {
		return nil // they were stopped for a reopening that never came
	}
	return p.stop(ErrClosed)
}

func (s *supervisor) run() {
	ctx := s.life.Context()
	for ctx.Err() == nil {
		p := s.current.Load()
		if p.server.fault != nil {
			s.awaitDisk(ctx)
			continue
		}
		select {
		case <-p.replica.Failed():
			s.reopen(ctx, p)
		case <-ctx.Done():
		}
	}
}

func (s *supervisor) reopen(ctx context.Context, failed *parts) {
	cause := failed.replica.Err()
	log.Errorw("the disk has failed, so the node opens its database again", "err", cause)
	if errors.Is(cause, disk.ErrDamaged) {
		s.damage = cause
	}
	_ = failed.stop(errReopening) // it fails for the same cause
	if wait.For(ctx, firstReopen) != nil {
		return
	}
	p, err := s.open()
	if err != nil {
		p, err = s.standBy(err)
	}
	if err != nil {
		log.Errorw("the store has stopped", "err", err)
		<-ctx.Done()
		return
	}
	s.current.Store(p)
}

// awaitDisk keeps the node out of the ring, so that the others go on without it, until the database opens.
func (s *supervisor) awaitDisk(ctx context.Context) {
	standBy, wasMember := s.current.Load(), false
	for attempt := 0; ; attempt++ {
		if s.ring.View().Member {
			wasMember = true
			s.ring.SetMember(false)
		}
		if wait.For(ctx, wait.Backoff(attempt, firstReopen, lastReopen)) != nil {
			return
		}
		if p, err := s.open(); err == nil {
			s.current.Store(p)
			break
		}
	}
	_ = standBy.stop(errReopening) // it has nothing to lose
	log.Warnw("the node can use its disk again")
	if wasMember {
		s.ring.SetMember(true)
	}
}

// open salvages the database if it is damaged. A read error may pass, so it takes two looks to decide that.
func (s *supervisor) open() (*parts, error) {
	for look := 1; s.damage == nil; look++ {
		p, err := assemble(s.cfg, s.ring, s.network, nil)
		if !errors.Is(err, disk.ErrDamaged) {
			return p, err
		}
		if look == 2 {
			s.damage = err
		}
	}
	movedTo, salvaged, err := disk.Salvage(s.cfg.Dir, s.cfg.FS)
	if movedTo == "" {
		return nil, fmt.Errorf("%w, and cannot be moved aside: %w", s.damage, err)
	}
	log.Errorw("the database is damaged and has been moved aside; the other holders will refill this node",
		"cause", s.damage, "folder", movedTo, "records salvaged", salvaged, "salvage error", err)
	s.damage = nil
	return assemble(s.cfg, s.ring, s.network, nil)
}

// standBy returns parts that need no disk. They serve the node's own callers, and turn all others away.
func (s *supervisor) standBy(fault error) (*parts, error) {
	log.Errorw("the node cannot use its disk, and stays out of the ring until it can", "err", fault)
	cfg := s.cfg
	cfg.Dir, cfg.FS = "", nil
	return assemble(cfg, s.ring, s.network, fault)
}
