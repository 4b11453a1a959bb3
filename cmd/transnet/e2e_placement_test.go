//go:build unix

package main

import (
	"context"
	"fmt"
	"regexp"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
)

func TestRingShowsZonesAndAMissingMember(t *testing.T) {
	testenv.SkipUnlessLong(t)
	c := newCluster(t, 3, "--zone", `Zürich "2"`, "--max-storage", "5MB")
	gone := c.nodes[2]
	c.kill(gone)
	want := regexp.MustCompile(`(?m)^…` + gone.id[len(gone.id)-8:] + ` .* missing$`)
	eventually(t, "the ring misses it", func(context.Context) error {
		if table := c.nodes[0].run("ring"); !want.MatchString(table) {
			return fmt.Errorf("it shows\n%s", table)
		}
		return nil
	})
	c.nodes[0].expect(0, `"capacity":5000000,"zone":"Zürich \"2\""`, "ring", "--json")
}
