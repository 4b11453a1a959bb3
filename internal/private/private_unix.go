//go:build unix

package private

import (
	"io/fs"
	"os"
)

// Path restricts a file or a folder to its owner. A shared folder with the sticky bit, such as /tmp, stays as it is.
func Path(path string) error {
	info, err := os.Stat(path)
	if err != nil || info.Mode()&0o077 == 0 || info.Mode()&fs.ModeSticky != 0 {
		return err
	}
	return os.Chmod(path, info.Mode()&^0o077)
}

// File is Path for a file whose name is not known.
func File(f *os.File) error { return f.Chmod(0o600) }
