package datadir

import (
	"fmt"
	"os"

	"github.com/libp2p/go-libp2p/core/crypto"
)

// HasIdentity reports whether the directory has a key.
func (d *Dir) HasIdentity() bool {
	_, err := os.Stat(d.file(identityFile))
	return d.path != "" && err == nil
}

// Identity returns the node's key. If there is none, it makes one, but only in a new directory.
func (d *Dir) Identity(state State) (crypto.PrivKey, error) {
	switch data, err := d.Read(identityFile); {
	case err != nil:
		return nil, err
	case data != nil:
		key, err := crypto.UnmarshalPrivateKey(data)
		if err != nil {
			return nil, fmt.Errorf("%s is damaged: %w", identityFile, err)
		}
		return key, nil
	case state.Role != New:
		return nil, fmt.Errorf("%s is missing; restore it, or use a new directory", identityFile)
	}
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return nil, err
	}
	return key, d.SaveIdentity(key)
}

// SaveIdentity saves the node's key.
func (d *Dir) SaveIdentity(key crypto.PrivKey) error {
	data, err := crypto.MarshalPrivateKey(key)
	if err != nil {
		return err
	}
	return d.SaveSecret(identityFile, data)
}
