package store

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/internal/diskerr"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/disk"
	"github.com/trans-net/transnet/store/internal/task"
	"github.com/trans-net/transnet/store/internal/volume"
)

var log = logging.Logger("transnet/store")

const (
	// The pause before each attempt to reopen a failed disk doubles from firstReopen to lastReopen.
	firstReopen = 100 * time.Millisecond
	lastReopen  = 5 * time.Second
	// A disk that fails again within relapse of being opened gets longer and longer rests, up to longestRest.
	relapse     = time.Minute
	longestRest = 30 * time.Second
)

var errReopening = fmt.Errorf("%w: the node is opening its database again", ErrUnavailable)

// A supervisor keeps a store's parts running. When the disk fails it stops them all, and starts them again
// once it can, so the rest of the store, and the other nodes, see only what they would after a crash.
type supervisor struct {
	cfg     Config
	ring    *overlay.Runner
	network Network
	life    *task.Life
	triage  volume.Triage
	current atomic.Pointer[parts]
}

func supervise(cfg Config, ring *overlay.Runner, network Network) (*supervisor, error) {
	s := &supervisor{cfg: cfg, ring: ring, network: network, life: task.NewLife()}
	p, err := assemble(cfg, ring, network, nil)
	s.triage.Note(err)
	mayPass := diskerr.Of(err) != diskerr.None || errors.Is(err, volume.ErrDamaged)
	if mayPass && !cfg.Found {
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
	return s.current.Load().stop(ErrClosed)
}

func (s *supervisor) run() {
	ctx := s.life.Context()
	for relapses := 0; ctx.Err() == nil; {
		p, opened := s.current.Load(), time.Now()
		if p.fault != nil {
			s.awaitDisk(ctx, wait.Backoff(relapses, firstReopen, longestRest))
			continue
		}
		select {
		case <-p.replica.Failed():
		case <-ctx.Done():
			return
		}
		relapses++
		if time.Since(opened) > relapse {
			relapses = 0
		}
		s.triage.Note(p.replica.Err())
		standBy, err := s.standBy(p.replica.Err())
		if err != nil {
			log.Errorw("the store serves no data until it is restarted", "err", err)
			return
		}
		s.replace(standBy)
	}
}

func (s *supervisor) replace(next *parts) {
	_ = s.current.Swap(next).stop(errReopening) // the old parts' disk has failed, or they have none
}

// awaitDisk keeps the node out of the ring, so that the others go on without it, until the database opens.
func (s *supervisor) awaitDisk(ctx context.Context, rest time.Duration) {
	wasMember := false
	for attempt, pause := 0, rest; ; attempt++ {
		if s.ring.View().Member {
			wasMember = true
			s.ring.SetMember(false)
		}
		if wait.For(ctx, pause) != nil {
			return
		}
		p, err := s.open(ctx)
		if err != nil {
			log.Debugw("the disk is still of no use", "err", err)
			pause = wait.Backoff(attempt, firstReopen, lastReopen)
			continue
		}
		log.Warnw("the node can use its disk again")
		if wasMember {
			s.ring.SetMember(true) // before the swap, or WaitReady could take the node for a client that is ready
		}
		s.replace(p)
		return
	}
}

func (s *supervisor) open(ctx context.Context) (*parts, error) {
	if damage := s.triage.Damage(); damage != nil {
		done, err := disk.Salvage(ctx, s.cfg.Dir, s.cfg.FS)
		if err != nil {
			return nil, err
		}
		s.triage = volume.Triage{}
		log.Errorw("the damaged database has been moved aside; the other holders will refill this node",
			"cause", damage, "folder", done.MovedTo, "records salvaged", done.Records, "left for want of room", done.Left)
	}
	p, err := assemble(s.cfg, s.ring, s.network, nil)
	s.triage.Note(err)
	return p, err
}

// standBy returns parts that need no disk. They serve the node's own callers, and turn all others away.
func (s *supervisor) standBy(fault error) (*parts, error) {
	log.Errorw("the node cannot use its disk, and stays out of the ring until it can", "err", fault)
	cfg := s.cfg
	cfg.Dir, cfg.FS = "", nil
	return assemble(cfg, s.ring, s.network, fault)
}
