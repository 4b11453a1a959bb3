package diskerr

import (
	"errors"
	"io/fs"
	"syscall"
	"testing"
)

func TestCodesAreFoundInsideOtherErrors(t *testing.T) {
	for code, want := range map[syscall.Errno]Class{
		syscall.EDQUOT: Full, syscall.ENXIO: Failing, syscall.EUCLEAN: Damaged, syscall.EBADMSG: Damaged,
		syscall.EACCES: None, syscall.ENOENT: None, syscall.EMFILE: None,
	} {
		err := errors.Join(syscall.EBADF, &fs.PathError{Op: "read", Path: "file", Err: code})
		if got := Of(err); got != want {
			t.Errorf("%v has the class %d, want %d", code, got, want)
		}
	}
}
