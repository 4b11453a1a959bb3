package store

import (
	"context"
	"errors"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/assign"
	"github.com/trans-net/transnet/store/internal/balance"
	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/member"
	"github.com/trans-net/transnet/store/internal/volume"
)

// Status describes the data on this node.
func (s *Store) Status() Status {
	p := s.parts()
	status, err := p.roster.Status(p.life.Context(), p.self)
	if err != nil {
		return Status{Fault: err.Error(), Backlog: 1}
	}
	return statusOf(status)
}

// Fault returns why the node cannot use its disk, or nil. Unlike Status it costs next to nothing.
func (s *Store) Fault() error { return s.parts().diskFault() }

// Members walks the ring, and returns its nodes in order.
func (s *Store) Members(ctx context.Context) ([]Member, error) {
	members, err := s.parts().roster.Members(ctx)
	return list.Map(members, func(m member.Member) Member {
		return Member{m.Peer, statusOf(m.Status), m.Err, assign.IDsFromProto(m.Status.GetMissing())}
	}), err
}

// WaitReady returns when the hand-overs round this node have ended, or have been given a fair time:
// 10 s, or an hour if the node is getting back data that it has lost.
func (s *Store) WaitReady(ctx context.Context) error {
	for {
		p := s.parts()
		wiped := s.supervisor.cfg.Returning && p.replica.Blank()
		err := p.membership.WaitReady(ctx, func() bool { return wiped || p.greeter.FoundLoss() })
		salvaging := errors.Is(p.fault, volume.ErrDamaged)
		if !salvaging && !errors.Is(err, errReopening) {
			return err
		}
		if err := s.supervisor.life.Sleep(ctx, 100*time.Millisecond); err != nil {
			return err
		}
	}
}

// Leave takes the node out of the ring, and returns once other nodes have all its data.
// If they cannot be given it, the node joins again and keeps it.
func (s *Store) Leave(ctx context.Context) error { return s.parts().membership.Leave(ctx) }

// Retire prepares a node to stop and come back. It spends at most 2 s passing on the intervals that the node owns, and
// has the other holders wait for its return.
func (s *Store) Retire(ctx context.Context) { s.parts().upkeep.Retire(ctx) }

// Losses returns every stretch of every collection that does not serve because holders are gone.
func (s *Store) Losses(ctx context.Context) ([]Loss, error) {
	losses, err := s.parts().losses.Find(ctx, false)
	return list.Map(losses, lossOf), err
}

// AcceptLoss has the stretches that Losses finds go on with what is left of them, and returns them. Writes that only
// the absent nodes have are lost. A node that returns sets those writes aside.
func (s *Store) AcceptLoss(ctx context.Context) ([]Loss, error) {
	losses, err := s.parts().losses.Find(ctx, true)
	return list.Map(losses, lossOf), err
}

func lossOf(l balance.Loss) Loss { return Loss(l) }

func statusOf(p *storepb.Status) Status {
	if p == nil {
		return Status{}
	}
	return Status{
		Records:         p.Records,
		Tombstones:      p.Tombstones,
		SetAside:        p.SetAside,
		Conflicts:       p.Conflicts,
		Fault:           p.Fault,
		Damaged:         p.Damaged,
		Bytes:           p.Bytes,
		MaxStorage:      p.MaxStorage,
		Capacity:        p.Profile.GetCapacity(),
		Zone:            p.Profile.GetZone(),
		Host:            p.Profile.GetHost(),
		Version:         p.Version,
		NeedingHost:     int(p.NeedingHost),
		NeedingZone:     int(p.NeedingZone),
		Full:            p.Full,
		Intervals:       int(p.Intervals),
		Incomplete:      int(p.Incomplete),
		ShortOfCopies:   int(p.ShortOfCopies),
		Backlog:         int(p.Backlog),
		BacklogBytes:    p.BacklogBytes,
		RepairedRecords: p.RepairedRecords,
		RepairedBytes:   p.RepairedBytes,
		BufferBytes:     p.BufferBytes,
	}
}
