package node

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/node/internal/stack"
)

// founderName is the name in the grant that a founder gives itself.
const founderName = "founder"

const whoHasAuthority = "only the node that founded a network has one, unless it was given an invitation"

var errNoAuthority = fmt.Errorf("%w: no authority key", ErrInvalid)

// ReadAuthority returns the authority key in a founder's data directory, whether or not its node runs.
// The invitations that it signs are for that directory's network, unless their Terms name another.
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

// A keyring has a founder's authority key, in its data directory or else in memory.
type keyring struct {
	*stack.Stack
	inMemory *Authority
}

// current reads the key anew each time, since the operator may replace it or take it away.
func (k *keyring) current() (*Authority, error) {
	switch {
	case k.inMemory != nil:
		return k.inMemory, nil
	case k.DirName == "":
		return nil, fmt.Errorf("%w: %s", errNoAuthority, whoHasAuthority)
	}
	authority, err := ReadAuthority(k.Dir.Path())
	keys, _ := k.Gate.Ledger.Keys()
	if err == nil && !authority.Follows(keys[len(keys)-1]) {
		return nil, fmt.Errorf("%w: %s in %s is not the network's present key", ErrDenied, datadir.AuthorityFile, k.DirName)
	}
	return authority, err
}

func (k *keyring) has() bool {
	text, _ := k.Dir.Read(datadir.AuthorityFile) // a key that cannot be read is as good as none
	return text != nil || k.inMemory != nil
}

// founding returns the key with which to found a network. It makes and saves one unless the data directory has one.
func (k *keyring) founding() (*Authority, error) {
	if k.has() {
		return ReadAuthority(k.Dir.Path())
	}
	authority, err := NewAuthority()
	if err != nil {
		return nil, err
	}
	if k.DirName == "" {
		k.inMemory = authority
	}
	return authority, k.Dir.SaveSecret(datadir.AuthorityFile, []byte(authority.Text()+"\n"))
}

// Invite signs an invitation to this node's network. Call it on the founder, which has the authority key. The invited
// node joins through this one, unless the terms have bootstrap addresses.
func (n *Node) Invite(terms Terms) (*Invitation, error) {
	if err := n.requireInvited(); err != nil {
		return nil, err
	}
	authority, err := n.authority.current()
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
