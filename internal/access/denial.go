package access

import (
	"errors"
	"fmt"
)

// ErrDenied means that a peer has no valid grant, or that its grant does not allow a request.
var ErrDenied = errors.New("access denied")

// A Denial says why a peer is kept out. It is an [ErrDenied]. The values go on the wire, and never change.
type Denial uint32

// The denials.
const (
	Uninvited Denial = iota + 1
	Damaged
	Foreign
	Expired
	Revoked
	Retired
	Crowded
)

var denials = map[Denial]struct{ cause, advice string }{
	Uninvited: {"the network is by invitation, and it has none",
		"Ask the network's operator for an invitation, and give it with --invite."},
	Damaged: {"its invitation is damaged",
		"Copy the invitation again, whole, or ask for a new one."},
	Foreign: {"its invitation is foreign: it is for another network, or from another authority key",
		"Check --bootstrap, or ask this network's operator for an invitation."},
	Expired: {"its invitation has expired",
		"Have the operator run `transnet renew` through any member. If the date is not yet due, check the clocks."},
	Revoked: {"its invitation has been revoked",
		"That is for good. A new invitation brings a new peer ID, and needs a new data directory."},
	Retired: {"its invitation is from an authority key that has been retired",
		"Have the operator run `transnet renew` with the present key, through any member."},
	Crowded: {fmt.Sprintf("the network has %d grants, which is the limit", MaxGrants),
		"Have the operator revoke those that are not in use."},
}

func (d Denial) Error() string {
	if known, ok := denials[d]; ok {
		return known.cause
	}
	return fmt.Sprintf("its invitation is refused for a reason that this version does not know (%d)", uint32(d))
}

// Advice says what an operator can do about the denial.
func (d Denial) Advice() string { return denials[d].advice }

func (Denial) Unwrap() error { return ErrDenied }
