package node

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/trans-net/transnet/node/internal/datadir"
)

// founderName is the name in the grant that a founder gives itself.
const founderName = "founder"

const whoHasAuthority = "only the node that founded a network has one, unless it was given an invitation"

var errNoAuthority = fmt.Errorf("%w: no authority key", ErrInvalid)

// ReadAuthority returns the authority key in a founder's data directory, whether or not its node runs.
// Its invitations are for that directory's network, unless their Terms name another.
func ReadAuthority(dataDir string) (*Authority, error) {
	file := filepath.Join(dataDir, datadir.AuthorityFile)
	text, err := os.ReadFile(file)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w at %s: %s", errNoAuthority, file, whoHasAuthority)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%w: only the node's user and root can read %s", ErrDenied, file)
	case err != nil:
		return nil, err
	}
	authority, err := ParseAuthority(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	state, err := datadir.Peek(dataDir)
	if err != nil {
		return nil, fmt.Errorf("%w: data directory %s: %w", ErrInvalid, dataDir, err)
	}
	authority.network, authority.symbols = state.Network, state.Symbols
	return authority, nil
}

// authority reads the key anew each time, since the operator may replace it or take it away.
func (n *Node) authority() (*Authority, error) {
	switch {
	case !n.gate.Invited():
		return nil, n.notInvited()
	case n.memoryAuthority != nil:
		return n.memoryAuthority, nil
	case n.cfg.DataDir == "":
		return nil, fmt.Errorf("%w: %s", errNoAuthority, whoHasAuthority)
	}
	authority, err := ReadAuthority(n.dir.Path())
	if err == nil && !authority.Follows(n.access().AuthorityKey) {
		return nil, fmt.Errorf("%w: %s in %s is not the network's present key", ErrDenied, datadir.AuthorityFile, n.cfg.DataDir)
	}
	return authority, err
}

func (n *Node) hasAuthority() bool {
	text, _ := n.dir.Read(datadir.AuthorityFile) // a key that cannot be read is as good as none
	return text != nil || n.memoryAuthority != nil
}

// foundingAuthority makes a key, unless the data directory has one.
func (n *Node) foundingAuthority() (*Authority, error) {
	if n.hasAuthority() {
		return ReadAuthority(n.dir.Path())
	}
	authority, err := NewAuthority()
	if err != nil {
		return nil, err
	}
	if n.cfg.DataDir == "" {
		n.memoryAuthority = authority
	}
	return authority, n.dir.SaveSecret(datadir.AuthorityFile, []byte(authority.Text()+"\n"))
}

// Invite signs an invitation with the key of a node that founded its network. It is for that network,
// and leads to this node unless the terms have bootstrap addresses.
func (n *Node) Invite(terms Terms) (*Invitation, error) {
	authority, err := n.authority()
	if err != nil {
		return nil, err
	}
	terms.Network, terms.Symbols = cmp.Or(terms.Network, n.cfg.Network), cmp.Or(terms.Symbols, n.cfg.Symbols)
	if addrs := n.Addrs(); len(terms.Bootstrap) == 0 {
		for _, addr := range addrs[:min(len(addrs), MaxInvitationAddrs)] {
			terms.Bootstrap = append(terms.Bootstrap, addr.String())
		}
	}
	return authority.Invite(terms)
}
