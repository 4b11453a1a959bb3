// Package datadir keeps what a node must remember beside its records: who it is,
// which network it belongs to, and whom it knew there.
// It owns every file of the data directory but the store's, and calls nothing back.
package datadir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/libp2p/go-libp2p/core/peer"
)

// format is the version of the directory's layout, including the store's. A directory in an earlier format can be read.
// It is given this number before its store is opened, so that earlier releases refuse it from then on.
const format = 4

const (
	lockFile     = "node.lock"
	stateFile    = "node.json"
	identityFile = "identity.key"
	peersFile    = "peers.json"
	accessFile   = "access.json"
	storeFolder  = "store"

	// SwarmKeyFile and AuthorityFile hold secrets as text, in the forms that the commands read.
	SwarmKeyFile  = "swarm.key"
	AuthorityFile = "authority.key"
)

// ErrLocked means that another node has the directory open.
var ErrLocked = errors.New("another node is running in it")

// A Role says how far a node has come in its network, which decides what a restart may do.
type Role string

// The roles.
const (
	New      Role = ""         // the directory has not been used
	Founding Role = "founding" // it began to found a network, and a restart finishes that
	Joining  Role = "joining"  // it has never reached its network
	Client   Role = "client"   // it has reached its network, but is not in the ring
	Member   Role = "member"
)

// State is what the directory says about its node.
type State struct {
	Format  int     `json:"format"`
	PeerID  peer.ID `json:"peer_id"`
	Network string  `json:"network"`
	Symbols int     `json:"symbols"`
	Role    Role    `json:"role"`

	NetworkID peer.ID `json:"network_id,omitempty"` // empty until the network has an identity
	Open      bool    `json:"open,omitempty"`       // anyone may join its network
	Invited   bool    `json:"invited,omitempty"`    // its network is by invitation
	Zone      string  `json:"zone,omitempty"`
	Host      string  `json:"host,omitempty"` // as the operator has named it
	// Copied means that the directory was copied or restored, and that its node has not been ready since.
	Copied bool `json:"copied,omitempty"`
}

// Committed reports whether the directory is tied to a network. Until then, the node can be restarted with other
// settings to put a mistake right.
func (s State) Committed() bool { return s.Role != New && s.Role != Joining }

// stampedState is the content of the state file.
type stampedState struct {
	State
	// Stamp identifies the state file itself (see stampOf), so in a copy of the file it does not match.
	Stamp string `json:"stamp,omitempty"`
}

// A Peer is a remembered node with its signed records.
type Peer struct {
	ID      peer.ID  `json:"peer_id"`
	Records [][]byte `json:"records"`
	GivenUp bool     `json:"given_up,omitempty"` // its absence is no cause for a warning
}

// A Dir is an open and locked data directory. One with an empty path keeps nothing.
type Dir struct {
	path  string
	lock  io.Closer
	saved State // what the state file says, if it has the right stamp
}

// Open locks a directory, making it if need be, and reads its state.
func Open(path string) (*Dir, State, error) {
	d := &Dir{path: path}
	if path == "" {
		return d, State{}, nil
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return nil, State{}, err
	}
	// Within one process Pebble locks by path name, so two spellings of a path must become one.
	var err error
	if d.path, err = filepath.Abs(path); err == nil {
		d.path, err = filepath.EvalSymlinks(d.path)
	}
	if err != nil {
		return nil, State{}, err
	}
	if d.lock, err = vfs.Default.Lock(d.file(lockFile)); err != nil {
		if heldByAnother(err) {
			err = ErrLocked
		}
		return nil, State{}, err
	}
	state, err := d.readState()
	if err == nil {
		err = d.makePrivate()
	}
	if err != nil {
		return nil, State{}, errors.Join(err, d.Close())
	}
	return d, state, nil
}

// Close releases the lock.
func (d *Dir) Close() error {
	if d.lock == nil {
		return nil
	}
	return d.lock.Close()
}

func (d *Dir) file(name string) string { return filepath.Join(d.path, name) }

// Read returns the contents of a file in the directory, which are nil only if there is no such file.
func (d *Dir) Read(name string) ([]byte, error) {
	if d.path == "" {
		return nil, nil
	}
	data, err := os.ReadFile(d.file(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// Path returns the directory's absolute path, which is empty if it keeps nothing.
func (d *Dir) Path() string { return d.path }

// StorePath returns the folder for the records, which is empty if they are to stay in memory.
func (d *Dir) StorePath() string {
	if d.path == "" {
		return ""
	}
	return d.file(storeFolder)
}

// Peek reads the state of a directory in which a node may be running.
func Peek(path string) (State, error) { return (&Dir{path: path}).readState() }

func (d *Dir) readState() (State, error) {
	data, err := os.ReadFile(d.file(stateFile))
	if errors.Is(err, fs.ErrNotExist) {
		if _, err := os.Stat(d.StorePath()); err == nil {
			return State{}, fmt.Errorf("it has a %s folder but no %s; restore that file, or use a new directory", storeFolder, stateFile)
		}
		return State{}, nil
	} else if err != nil {
		return State{}, err
	}
	// Read the format by itself first, since a later format may give the other fields different types.
	var version struct{ Format int }
	if json.Unmarshal(data, &version) == nil && version.Format > format {
		return State{}, fmt.Errorf("it has format %d, and this version reads format %d; upgrade transnet", version.Format, format)
	}
	var stamped stampedState
	if err := json.Unmarshal(data, &stamped); err != nil {
		return State{}, fmt.Errorf("%s is damaged: %w", stateFile, err)
	}
	state := stamped.State
	known := state.Role == Founding || state.Role == Joining || state.Role == Client || state.Role == Member
	if !known || state.Format < 1 || state.PeerID == "" || state.Network == "" || state.Symbols == 0 {
		return State{}, fmt.Errorf("%s is damaged: a field is missing or has an unknown value", stateFile)
	}
	switch stamp := stampOf(d.file(stateFile)); {
	case stamp == stamped.Stamp:
		d.saved = state
	case stamp != "" && stamped.Stamp != "":
		state.Copied = true
	}
	return state, nil
}

// SaveState records the node's state durably. It writes only changes, so that a node can restart on a full disk.
func (d *Dir) SaveState(state State) error {
	state.Format = format
	if state == d.saved {
		return nil
	}
	return d.writeState(state)
}

// Restamp rewrites the state file, which gives it a new stamp. An earlier backup is then detected as a copy, even if it
// is restored over the existing files.
func (d *Dir) Restamp() error { return d.writeState(d.saved) }

func (d *Dir) writeState(state State) error {
	err := d.replace(stateFile, func(draft *os.File) error {
		return encode(draft, stampedState{state, stampOf(draft.Name())})
	})
	if err == nil {
		d.saved = state
	}
	return err
}

// Peers returns the peers that were last saved.
func (d *Dir) Peers() ([]Peer, error) {
	data, err := d.Read(peersFile)
	if err != nil || data == nil {
		return nil, err
	}
	var peers []Peer
	if err := json.Unmarshal(data, &peers); err != nil {
		return nil, fmt.Errorf("%s is damaged: %w", peersFile, err)
	}
	return peers, nil
}

// SavePeers replaces the saved peers.
func (d *Dir) SavePeers(peers []Peer) error {
	return d.replace(peersFile, func(draft *os.File) error { return encode(draft, peers) })
}

func encode[T stampedState | []Peer | Access](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// replace writes a file atomically: a crash leaves either the old contents or the new.
func (d *Dir) replace(name string, fill func(draft *os.File) error) error {
	if d.path == "" {
		return nil
	}
	draft := d.file(name + ".new")
	f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err := errors.Join(fill(f), f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft, d.file(name)); err != nil || runtime.GOOS == "windows" {
		return err // Windows cannot sync a directory
	}
	dir, err := os.Open(d.path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
