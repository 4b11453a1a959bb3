// Package access decides who may do what in an invited network. An [Authority] signs statements: grants, revocations
// and changes of its key. Each node gathers them in a [Ledger], by which its [Gate] judges peers. The package does no
// I/O, and calls back only into a [Clock].
package access

import (
	"fmt"
	"slices"
)

// A Role is what a peer may do. Each includes those before it. The values are in signed grants, and never change.
type Role uint8

// The roles.
const (
	Reader Role = iota + 1
	Writer
	Member
)

var roleNames = [...]string{"none", "reader", "writer", "member"}

func (r Role) String() string {
	if r > Member {
		return fmt.Sprintf("role %d", uint8(r))
	}
	return roleNames[r]
}

// ParseRole returns the role with a name.
func ParseRole(name string) (Role, error) {
	if i := slices.Index(roleNames[:], name); i > 0 {
		return Role(i), nil
	}
	return 0, fmt.Errorf("%q is not a role: use member, writer or reader", name)
}

// Rights are what a grant allows. The zero value allows nothing.
type Rights struct {
	Role        Role
	Collections []string // empty means all collections
}

// Full are the rights of a member, and of anyone in a network without invitations.
var Full = Rights{Role: Member}

// Limited reports whether the rights are for some collections only.
func (r Rights) Limited() bool { return len(r.Collections) > 0 }

// Cover reports whether the rights apply to a collection.
func (r Rights) Cover(collection string) bool {
	return !r.Limited() || slices.Contains(r.Collections, collection)
}
