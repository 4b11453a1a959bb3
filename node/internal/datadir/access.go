package datadir

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Access is what a node of an invited network saves of its invitation and its ledger. None of it is secret.
type Access struct {
	Authority  peer.ID  `json:"authority"` // the authority's first key
	Bootstrap  []string `json:"bootstrap,omitempty"`
	Statements [][]byte `json:"decrees"`
}

// Access returns what SaveAccess last saved, or else the zero value.
func (d *Dir) Access() (Access, error) {
	var saved Access
	data, err := d.Read(accessFile)
	if err != nil || data == nil {
		return saved, err
	}
	if err := json.Unmarshal(data, &saved); err != nil {
		return Access{}, DamagedAccess(err)
	}
	return saved, nil
}

// DamagedAccess is the error for an access file that cannot be used.
func DamagedAccess(cause error) error {
	return fmt.Errorf("%s is damaged (%s); remove it, and give the node's invitation again", accessFile, cause.Error())
}

// SaveAccess replaces what was saved.
func (d *Dir) SaveAccess(access Access) error {
	return d.replace(accessFile, func(draft *os.File) error { return encode(draft, access) })
}
