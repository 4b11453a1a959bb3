package volume

import (
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestAQuotaThatIsReachedCostsTheBallast(t *testing.T) {
	files := vfs.NewMem()
	ballast, err := files.Create(BallastFile, vfs.WriteCategoryUnspecified)
	must(t, err)
	must(t, ballast.Close())
	must(t, newSpace(files, "").withBallast(func() error {
		if _, err := files.Stat(BallastFile); err == nil {
			return syscall.EDQUOT
		}
		return nil
	}))
}
