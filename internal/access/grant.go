package access

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/access/accesspb"
)

// Limits on what a grant holds.
const (
	MaxNameSize    = 64 // bytes
	MaxCollections = 32

	maxLabelSize = 128 // bytes in the name of a collection or a network
	maxPeerID    = 64
)

// Never is the expiry of a grant that does not end. JSON has no later year.
var Never = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

// A Grant admits one peer to one network.
type Grant struct {
	Peer peer.ID
	Name string
	Rights
	Network string
	Expires time.Time

	// Both are Unix nanoseconds. A renewal keeps issued, and raises signed even if the clock has gone back.
	issued, signed int64
}

// A Revocation keeps a peer out for good.
type Revocation struct {
	Peer peer.ID
	Name string // may be empty
}

// RenewBy returns when to start warning of expiry: 30 days before it, or for the last quarter of a short grant.
func (g Grant) RenewBy() time.Time {
	return g.Expires.Add(-min(g.life()/4, 30*24*time.Hour)).Truncate(time.Second)
}

// renewedAt returns the expiry that the grant gets if it is renewed now for as long as it lasted before.
func (g Grant) renewedAt(now time.Time) time.Time {
	if g.Expires.Equal(Never) {
		return Never
	}
	return now.Add(g.life()).Round(time.Second)
}

func (g Grant) life() time.Duration { return max(g.Expires.Sub(time.Unix(0, g.signed)), 0) }

func (g Grant) check() error {
	switch {
	case g.Name == "":
		return errors.New("the name is empty")
	case g.Role < Reader || g.Role > Member:
		return fmt.Errorf("%v is unknown", g.Role)
	case g.Role == Member && g.Limited():
		return errors.New("a member holds parts of every collection, so only a writer or a reader can be limited to some")
	case len(g.Collections) > MaxCollections:
		return fmt.Errorf("a grant can name %d collections, not %d", MaxCollections, len(g.Collections))
	case !isLabel(g.Network):
		return fmt.Errorf("a network's name must be text of 1 to %d bytes", maxLabelSize)
	case g.Expires.Unix() <= 0 || g.Expires.After(Never):
		return errors.New("the time of expiry is out of range")
	}
	if i := slices.IndexFunc(g.Collections, func(name string) bool { return !isLabel(name) }); i >= 0 {
		return fmt.Errorf("the collection's name %.40q is not text of 1 to %d bytes", g.Collections[i], maxLabelSize)
	}
	return checkSubject(g.Peer, g.Name)
}

// checkSubject checks a peer ID and a name. The name must be safe to print unescaped in a terminal or a log.
func checkSubject(id peer.ID, name string) error {
	if _, err := peer.IDFromBytes([]byte(id)); err != nil || len(id) > maxPeerID {
		return errors.New("the peer ID is not valid")
	}
	unprintable := func(r rune) bool { return r == utf8.RuneError || !unicode.IsPrint(r) }
	if len(name) > MaxNameSize || strings.ContainsFunc(name, unprintable) {
		return fmt.Errorf("a name must be printable text of at most %d bytes", MaxNameSize)
	}
	return nil
}

func isLabel(s string) bool {
	return s != "" && len(s) <= maxLabelSize && utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
}

func (g Grant) proto() *accesspb.Grant {
	return &accesspb.Grant{
		Peer:        []byte(g.Peer),
		Name:        g.Name,
		Role:        uint32(g.Role),
		Collections: g.Collections,
		Network:     g.Network,
		Expires:     g.Expires.Unix(),
		Signed:      g.signed,
		Issued:      g.issued,
	}
}

func grantOf(p *accesspb.Grant) (*Grant, error) {
	g := &Grant{
		Peer:    peer.ID(p.Peer),
		Name:    p.Name,
		Rights:  Rights{Role(min(p.Role, 0xff)), p.Collections},
		Network: p.Network,
		Expires: time.Unix(min(p.Expires, 1<<40), 0).UTC(),
		issued:  p.Issued,
		signed:  p.Signed,
	}
	return g, g.check()
}
