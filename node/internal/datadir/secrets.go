package datadir

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/trans-net/transnet/internal/private"
)

// ownNames are the names that a node gives its files and folders, before any suffix such as ".new".
var ownNames = []string{lockFile, stateFile, identityFile, peersFile, accessFile, storeFolder, SwarmKeyFile, AuthorityFile}

// SaveSecret writes a key's file. If the file held a different key, that one is kept as NAME.replaced.
func (d *Dir) SaveSecret(name string, data []byte) error {
	saved, err := d.Read(name)
	if err != nil || bytes.Equal(saved, data) {
		return err
	}
	if saved != nil {
		if err := d.write(name+".replaced", saved); err != nil {
			return err
		}
	}
	return d.write(name, data)
}

func (d *Dir) write(name string, data []byte) error {
	return d.replace(name, func(draft *os.File) error {
		_, err := draft.Write(data)
		return err
	})
}

// makePrivate removes the permissions that mkdir, a restore or an earlier release may have given to other users. It
// leaves alone files that are not the node's, and a shared directory such as /tmp.
func (d *Dir) makePrivate() error {
	entries, err := os.ReadDir(d.path)
	if err != nil {
		return err
	}
	restrict(d.path)
	for _, entry := range entries {
		isOwn := func(name string) bool { return strings.HasPrefix(entry.Name()+".", name+".") }
		if !slices.ContainsFunc(ownNames, isOwn) {
			continue
		}
		// A folder that cannot be read is for the store to report.
		_ = filepath.WalkDir(d.file(entry.Name()), func(path string, _ fs.DirEntry, _ error) error {
			restrict(path)
			return nil
		})
	}
	return nil
}

// restrict ignores errors, since a volume or a mounted key may belong to another user, or be read-only.
func restrict(path string) { _ = private.Path(path) }
