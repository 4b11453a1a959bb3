package volume

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	pebblelog "github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/wal"
)

// Pebble takes an unreadable end of its manifest for the result of a crash, and starts without it. To detect such
// damage, the name of an empty marker file records the manifest's synced size. It may understate, but never overstates.
const (
	manifestMarker = "expect-manifest." // followed by the manifest's name, a dot and its size
	markerEnd      = ".marker"

	// Earlier releases kept these two in place of syncedFile.
	logMarker  = "expect-log."  // followed by the name of the newest log
	logsMarker = "expect-logs." // followed by a hash of the logs' names and sizes
)

// currentManifest begins the name of the empty file by which Pebble finds its manifest.
const currentManifest = "marker.manifest."

// ForgetOldMarkers removes the log markers of earlier releases. If there are any, it first calls upgrade.
func (v *Volume) ForgetOldMarkers(upgrade func() error) error {
	names, _ := v.List(v.Dir) // an error is the volume's failure
	for _, name := range names {
		if strings.HasPrefix(name, logMarker) || strings.HasPrefix(name, logsMarker) {
			if err := upgrade(); err != nil {
				return err
			}
			if err := v.Remove(v.PathJoin(v.Dir, name)); err != nil {
				return err
			}
		}
	}
	return nil
}

// expect records a value in a marker's name. The state that the value describes must already be durable.
func (v *Volume) expect(marker, value string) {
	v.change(func() error {
		names, err := v.FS.List(v.Dir)
		if err != nil {
			return err
		}
		path := v.PathJoin(v.Dir, marker+value+markerEnd)
		if old := expected(names, marker); old != "" {
			return v.FS.Rename(v.PathJoin(v.Dir, marker+old+markerEnd), path)
		}
		f, err := v.FS.Create(path, vfs.WriteCategoryUnspecified)
		if err != nil {
			return err
		}
		return f.Close()
	})
}

// expected returns the value of a marker, or "" if there is none.
func expected(names []string, marker string) string {
	for _, name := range names {
		if value, ok := strings.CutPrefix(name, marker); ok {
			return strings.TrimSuffix(value, markerEnd)
		}
	}
	return ""
}

// checkFiles looks for damage that Pebble would miss. It must run before Pebble opens and deletes unreferenced files.
func checkFiles(files vfs.FS, dir string) error {
	names, err := files.List(dir)
	if err != nil {
		return err
	}
	var newestLog wal.NumWAL
	var hasTables, namesManifest bool
	for _, name := range names {
		if number, _, ok := wal.ParseLogFilename(name); ok {
			newestLog = max(newestLog, number)
		}
		hasTables = hasTables || strings.HasSuffix(name, ".sst")
		namesManifest = namesManifest || strings.HasPrefix(name, currentManifest)
	}
	if hasTables && !namesManifest {
		return damaged(errors.New("the file that names the manifest is missing"))
	}
	if number, _, _ := wal.ParseLogFilename(expected(names, logMarker)); newestLog < number {
		return damaged(fmt.Errorf("the log %s.log is missing", number))
	}
	manifest, digits, _ := strings.Cut(expected(names, manifestMarker), ".")
	size, err := strconv.ParseInt(digits, 10, 64)
	if err != nil || !slices.Contains(names, manifest) {
		return nil // Pebble itself reports a missing manifest that it still needs
	}
	return checkManifest(files, files.PathJoin(dir, manifest), size)
}

func checkManifest(files vfs.FS, path string, size int64) error {
	f, err := files.Open(path)
	if err != nil {
		return wrapReadError(err)
	}
	defer f.Close()
	for edits := pebblelog.NewReader(f, 0); edits.Offset() < size; {
		edit, err := edits.Next()
		if err == nil {
			_, err = io.Copy(io.Discard, edit)
		}
		if errors.Is(err, io.EOF) && edits.Offset() >= size {
			break
		}
		if err != nil {
			return fmt.Errorf("%s cannot be read to its end: %w", path, wrapReadError(err))
		}
	}
	return nil
}
