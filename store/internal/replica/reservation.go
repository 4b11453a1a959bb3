package replica

import (
	"slices"
	"time"

	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/rules"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// A reservation keeps room for an interval that a driver is copying to this node. It lasts as long as a claim.
type reservation struct {
	copy *Copy
	keyspace.Interval
	size    int64 // the bytes that this node will have of the interval once all have arrived
	expires time.Time
}

// outstanding returns how much has yet to arrive.
func (r reservation) outstanding() (int64, error) {
	arrived, err := r.copy.table.Summary(r.Interval)
	return max(r.size-arrived.Bytes, 0), err
}

// Reserved returns how many bytes are on their way to this node.
func (s *Storage) Reserved() (bytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.reservations {
		if outstanding, _ := r.outstanding(); time.Now().Before(r.expires) { // a disk error is reported through Failed
			bytes += outstanding
		}
	}
	return bytes
}

// keepRoom returns the room that hand-overs of other intervals leave, and reserves p.Incoming bytes of it. If the
// interval has a reservation already, keepRoom only extends that.
func (s *Storage) keepRoom(c *Copy, p rules.Prepare) (room int64, err error) {
	iv, incoming := p.Interval, p.Incoming
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	s.reservations = slices.DeleteFunc(s.reservations, func(r reservation) bool { return now.After(r.expires) })
	room = s.Room()
	if capacity, used := s.Space(); p.MostFill > 0 {
		room = min(room, max(int64(min(p.MostFill, 1)*float64(capacity))-used, 0))
	}
	reserved := -1
	for i, r := range s.reservations {
		if r.copy == c && r.Overlaps(iv) {
			reserved = i
			continue
		}
		outstanding, err := r.outstanding()
		if err != nil {
			return 0, err
		}
		room = max(room-outstanding, 0)
	}

	switch {
	case incoming <= 0:
	case reserved >= 0 && s.reservations[reserved].Interval == iv:
		s.reservations[reserved].expires = now.Add(rules.ClaimLife)
	case incoming > room:
		return room, storeerr.ErrFull
	default:
		if reserved >= 0 {
			s.reservations = slices.Delete(s.reservations, reserved, reserved+1)
		}
		held, err := c.table.Summary(iv)
		s.reservations = append(s.reservations, reservation{c, iv, held.Bytes + incoming, now.Add(rules.ClaimLife)})
		return room, err
	}
	return room, nil
}
