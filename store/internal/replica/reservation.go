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
	size    int64 // of the interval here, once it has all arrived
	expires time.Time
}

// outstanding returns how much has yet to arrive.
func (b reservation) outstanding() (int64, error) {
	arrived, err := b.copy.table.Summary(b.Interval)
	return max(b.size-arrived.Bytes, 0), err
}

// Reserved returns how many bytes are on their way to this node.
func (s *Storage) Reserved() (bytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, b := range s.reservations {
		if outstanding, _ := b.outstanding(); time.Now().Before(b.expires) { // a disk that fails shows by itself
			bytes += outstanding
		}
	}
	return bytes
}

// keepRoom returns the room that hand-overs of other intervals leave, and books the given bytes of it.
// For an interval that is booked already, it only extends the reservation.
func (s *Storage) keepRoom(c *Copy, p rules.Prepare) (room int64, err error) {
	iv, incoming := p.Interval, p.Incoming
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	s.reservations = slices.DeleteFunc(s.reservations, func(b reservation) bool { return now.After(b.expires) })
	room = s.Room()
	if capacity, used := s.Space(); p.MostFill > 0 {
		room = min(room, max(int64(min(p.MostFill, 1)*float64(capacity))-used, 0))
	}
	reserved := -1
	for i, b := range s.reservations {
		if b.copy == c && b.Overlaps(iv) {
			reserved = i
			continue
		}
		outstanding, err := b.outstanding()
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
