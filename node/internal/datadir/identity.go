package datadir

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/libp2p/go-libp2p/core/crypto"
)

// HasIdentity reports whether the directory has a key.
func (d *Dir) HasIdentity() bool {
	_, err := os.Stat(d.file(identityFile))
	return d.path != "" && err == nil
}

// Identity returns the node's key. It makes one only for a directory that is new.
func (d *Dir) Identity(state State) (crypto.PrivKey, error) {
	if d.path != "" {
		data, err := os.ReadFile(d.file(identityFile))
		if err == nil {
			return d.parseIdentity(data)
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		if state.Role != New {
			return nil, fmt.Errorf("%s is missing; restore it, or use a new directory", identityFile)
		}
	}
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return nil, err
	}
	return key, d.SaveIdentity(key)
}

// SaveIdentity makes a key the node's own. One that it replaces is kept beside it.
func (d *Dir) SaveIdentity(key crypto.PrivKey) error {
	data, err := crypto.MarshalPrivateKey(key)
	if err == nil && d.HasIdentity() {
		if saved, _ := os.ReadFile(d.file(identityFile)); bytes.Equal(saved, data) {
			return nil
		}
		err = os.Rename(d.file(identityFile), d.file(identityFile+".replaced"))
	}
	if err != nil {
		return err
	}
	return d.replace(identityFile, func(draft *os.File) error {
		_, err := draft.Write(data)
		return err
	})
}

func (d *Dir) parseIdentity(data []byte) (crypto.PrivKey, error) {
	key, err := crypto.UnmarshalPrivateKey(data)
	if err != nil {
		return nil, fmt.Errorf("%s is damaged: %w", identityFile, err)
	}
	// A copy from a backup may have lost its mode. A key on a read-only mount stays as it is.
	if info, err := os.Stat(d.file(identityFile)); err == nil && info.Mode()&0o077 != 0 {
		_ = os.Chmod(d.file(identityFile), 0o600)
	}
	return key, nil
}
