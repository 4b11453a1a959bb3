package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// A replacement is a temporary file, with mode 0600, that gets its final name only once it is complete and on disk. A
// device or a named pipe has no content to keep, and is written to directly.
type replacement struct {
	*os.File
	path     string // the final name; empty for a device or a pipe
	replaces bool   // a file already has that name
}

func newReplacement(name string) (*replacement, error) {
	info, err := os.Stat(name)
	exists := err == nil
	switch {
	case exists && info.IsDir(), os.IsPathSeparator(name[len(name)-1]):
		return nil, usagef("%s is a folder, not a file", name)
	case exists && !info.Mode().IsRegular():
		file, err := os.OpenFile(name, os.O_WRONLY, 0)
		return &replacement{File: file}, err
	case !exists && !errors.Is(err, fs.ErrNotExist):
		return nil, usagef("%v", err)
	}
	path := followLinks(name)
	folder, _ := filepath.Split(path)
	file, err := os.CreateTemp(folder+".", ".transnet-export-*.tmp")
	if failure, ok := errors.AsType[*fs.PathError](err); ok && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)) {
		return nil, usagef("no file can be made in the folder %s: %v", filepath.Dir(path), failure.Err)
	}
	return &replacement{file, path, exists}, err
}

// followLinks returns the file that a symbolic link leads to, even one that does not exist. The links must not loop.
func followLinks(path string) string {
	for {
		target, err := os.Readlink(path)
		if err != nil {
			return path
		}
		if folder, _ := filepath.Split(path); !filepath.IsAbs(target) {
			target = folder + target // filepath.Join would wrongly resolve a .. that follows a link
		}
		path = target
	}
}

func (r *replacement) commit() error {
	if r.path == "" {
		return r.Close()
	}
	if err := errors.Join(r.Sync(), r.Close()); err != nil {
		return err
	}
	if err := os.Rename(r.Name(), r.path); err != nil {
		return err
	}
	// Not every system can sync a folder. Without that, a crash leaves the old file or the new one, each whole.
	if folder, err := os.Open(filepath.Dir(r.path)); err == nil {
		_ = folder.Sync()
		folder.Close()
	}
	return nil
}

// discard removes the new content, unless it has been committed.
func (r *replacement) discard() {
	r.Close()
	if r.path != "" {
		os.Remove(r.Name())
	}
}
