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

// SaveSecret writes a key's file. A different key that was there is kept beside it.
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

// makePrivate takes other users' rights away, which mkdir, a restore or an earlier release may have given them.
// It leaves alone what is not the node's: other files, and a directory that all share, such as /tmp.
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

// restrict does what it can, since a volume or a mounted key may belong to another user, or be read-only.
func restrict(path string) { _ = private.Path(path) }
