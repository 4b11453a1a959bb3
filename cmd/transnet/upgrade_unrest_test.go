package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/node"
)

// A tally has the values that a release has acknowledged for each key. The first of several was overwritten.
type tally map[string][]string

// fill writes keys all round the ring, and waits out the release's hand-overs.
func (acked tally) fill(t *testing.T, p *process, value string, serials ...int64) {
	for _, serial := range serials {
		key := spreadKey(serial)
		eventually(t, "the release takes a write", func(ctx context.Context) error {
			_, err := p.client.Put(ctx, "c", node.Record{Key: []byte(key), Value: []byte(value)}, api.WriteOptions{})
			return err
		})
		acked[key] = append(acked[key], value)
	}
}

// check requires every key to have one of its last values, and any other of those to be set aside on some node.
func (acked tally) check(c *cluster) {
	eventually(c.t, "every acknowledged write is present or set aside", func(ctx context.Context) error {
		shown, kept := map[string]string{}, ""
		_, err := c.nodes[0].client.Range(ctx, api.Query{Collection: "c"}, node.Span{}, func(line jsonform.Record) error {
			r, err := line.ToRecord()
			shown[string(r.Key)] = string(r.Value)
			return err
		})
		if err != nil {
			return err
		}
		for _, p := range c.nodes {
			kept += p.run("export", "-c", "c", "--set-aside")
		}
		for key, values := range acked {
			last := values[min(len(values)-1, 1):]
			if !slices.Contains(last, shown[key]) {
				return fmt.Errorf("%s is %q after %q", key, shown[key], values)
			}
			for _, value := range last {
				if value != shown[key] && !strings.Contains(kept, fmt.Sprintf(`"key":%q,"value":%q`, key, value)) {
					return fmt.Errorf("%s is %q, and %q is not set aside", key, shown[key], value)
				}
			}
		}
		return nil
	})
}

func serials(from, to int64) (all []int64) {
	for ; from < to; from++ {
		all = append(all, from)
	}
	return all
}

func spreadRelease(t *testing.T, old string, size int) (*cluster, tally) {
	c, acked := newClusterOf(t, old, size, "--symbols", "12"), tally{}
	c.nodes[0].runRelease(old, "collection", "create", "c", "--placement", "ring")
	acked.fill(t, c.nodes[0], "first", serials(0, 30)...)
	return c, acked
}

// killAll returns the folders of the nodes.
func (c *cluster) killAll(nodes ...*process) (dirs []string) {
	for _, p := range slices.Clone(nodes) {
		c.kill(p)
		dirs = append(dirs, p.dir)
	}
	return dirs
}

func (c *cluster) upgrade(dirs []string) {
	c.binary, c.flags = thisBuild, []string{"--open"}
	c.launch(dirs[0])
	c.launch(dirs[1:]...)
	c.settle()
}

// upgradeInARepair stops a network in which one node has missed writes, and another is joining.
func upgradeInARepair(t *testing.T, old string) {
	c, acked := spreadRelease(t, old, 4)
	away := c.killAll(c.nodes[3])
	acked.fill(t, c.nodes[0], "second", serials(15, 45)...)
	c.launch(t.TempDir())
	c.upgrade(append(c.killAll(c.nodes...), away...))
	acked.check(c)
}

// upgradeInAPartition runs each half of a network while the other is down, which leaves the disks as a partition does.
func upgradeInAPartition(t *testing.T, old string) {
	c, acked := spreadRelease(t, old, 4)
	right := c.killAll(c.nodes[2:]...)
	acked.fill(t, c.nodes[0], "left", serials(0, 20)...)
	left := c.killAll(c.nodes...)
	c.launch(right[0])
	c.launch(right[1])
	acked.fill(t, c.nodes[0], "right", serials(10, 40)...)
	c.upgrade(append(c.killAll(c.nodes...), left...))
	acked.check(c)
}

// onFullDisk runs a node on a file system with the given KiB to spare, until it has opened its data or given up.
// It then kills the node, and puts what that left in the place of the data directory.
const onFullDisk = `set -e; cd "$1"; mkdir small; mount -t tmpfs -o size=64m tmpfs small; cp -a data small/
cat /dev/zero >small/filler 2>/dev/null || truncate -s "-$2K" small/filler
transnet run --open --data-dir small/data >out 2>&1 &
until grep -qs 'peer ID\|transnet:' out; do sleep 0.05; done
kill -9 $! 2>/dev/null || true; wait; rm -r data; cp -a small/data data`

// upgradeWithInterruptions cuts the first start of every node short, by a kill or by a disk that fills up.
func upgradeWithInterruptions(t *testing.T, old string) {
	unshare := testenv.Tool(t, "unshare")
	if out, err := exec.Command(unshare, "-Urm", "true").CombinedOutput(); err != nil {
		testenv.Lacking(t, "this test needs user and mount namespaces: %v: %s", err, out)
	}
	c, acked := spreadRelease(t, old, 4)
	dirs := c.killAll(c.nodes...)
	for i, spare := range []string{"0", "8", "80"} {
		if out, err := command(t.Context(), unshare, "-Urm", "sh", "-c", onFullDisk, "sh", dirs[i], spare).CombinedOutput(); err != nil {
			t.Fatalf("with %s KiB to spare: %v: %s", spare, err, out)
		}
	}
	for _, dir := range dirs[2:] {
		p := start(t, thisBuild, dir, "run", "--open", "--data-dir", filepath.Join(dir, "data"))
		// The directory gets its new format just before its database is opened.
		for state := ""; !strings.Contains(state, `"format": 4`); {
			content, _ := os.ReadFile(filepath.Join(dir, "data", "node.json"))
			state = string(content)
			select {
			case <-p.exited:
				t.Fatalf("the node exited, having printed:\n%s", p.log())
			default:
			}
		}
		c.kill(p)
	}
	c.upgrade(dirs)
	acked.check(c)
}
