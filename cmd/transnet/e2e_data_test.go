//go:build unix

package main

import (
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/trans-net/transnet/internal/testenv"
)

const california = " --min 32,-125 --max 42,-114 --count-only"

// knownAnswers come from a plain scan of each file.
var knownAnswers = []struct{ command, want string }{
	{"range -c zips --count-only", "42049"},
	{"range -c zips --prefix 941 --count-only", "71"},
	{"range -c zips 10000 20000 --count-only", "4548"},
	{"get -c zips 00501", `{"zip_code":"00501","latitude":"40.922326","longitude":"-72.637078","city":"Holtsville","state":"NY","county":"Suffolk"}`},
	{"box -c zip-points" + california, "2923"},
	{"range -c airports --count-only", "3376"},
	{"range -c airports --prefix S --count-only", "220"},
	{"range -c airports 0E0 0E9 --keys-only", "0E0 0E8"},
	{"box -c airports" + california, "244"},
	{"near -c airports --at 37.77,-122.42 -k 5 --keys-only", "SFO OAK HWD HAF SQL"},
	{"near -c flat-airports --at 37.77,-122.42 -k 5 --keys-only", "SFO OAK HAF SQL HWD"},
	{"range -c quakes --count-only", "1707"},
	{"box -c quakes" + california, "1014"},
	{"box -c magnitudes --min 32,-125,2 --max 42,-114,* --count-only", "66"},
}

func checkKnownAnswers(c *cluster, when string) {
	for i, known := range knownAnswers {
		r := c.nodes[(i+1)%len(c.nodes)].try(strings.Fields(known.command)...)
		if got := strings.Join(strings.Fields(r.stdout), " "); got != known.want || r.status != 0 {
			c.t.Errorf("%s, %s gave %.200q with status %d, want %s\n%s", when, known.command, got, r.status, known.want, r.stderr)
		}
	}
}

func TestRealFilesOnAChangingRing(t *testing.T) {
	testenv.SkipUnlessLong(t)
	t.Parallel()
	zips, airports, quakes := realData(t, "zipcodes.csv"), realData(t, "airports.csv"), realData(t, "earthquakes.json")
	c := newCluster(t, 16)
	for _, args := range [][]string{
		{zips, "-c", "zips", "--key", "zip_code"},
		{zips, "-c", "zip-points", "--key", "zip_code", "--point", "latitude,longitude", "--geo"},
		{airports, "-c", "airports", "--key", "iata", "--point", "latitude,longitude", "--geo"},
		{airports, "-c", "flat-airports", "--key", "iata", "--point", "latitude,longitude"},
		{quakes, "-c", "quakes"},
		{quakes, "-c", "magnitudes", "--point", "mag"},
	} {
		c.nodes[0].run(append([]string{"import"}, args...)...)
	}
	checkKnownAnswers(c, "after loading")

	c.grow(4)
	checkKnownAnswers(c, "after four joins")

	for _, p := range slices.Clone(c.nodes[:4]) {
		p.expect(0, "has left", "leave", "--timeout", patience.String())
		if status := p.wait(); status != 0 {
			t.Errorf("a node that left exited with status %d", status)
		}
		c.drop(p)
	}
	checkKnownAnswers(c, "after four leaves")

	c.restart(syscall.SIGTERM)
	checkKnownAnswers(c, "after a restart")
	if ring := c.nodes[5].run("ring", "--json"); strings.Count(ring, "\n") != 16 {
		t.Errorf("the ring is:\n%s", ring)
	}
}

func TestRingPlacementWalksSuccessors(t *testing.T) {
	t.Parallel()
	zips, size := realData(t, "zipcodes.csv"), 16
	if !testenv.Long() {
		size = 4
	}
	c := newCluster(t, size, "--symbols", "8")
	c.nodes[0].run("collection", "create", "zips", "--placement", "ring", "--scheme", "b", "--keys-per-permutation", "3")
	c.nodes[0].run("import", zips, "-c", "zips", "--key", "zip_code")

	r := c.nodes[1].expect(0, "visited", "range", "10000", "20000", "-c", "zips", "--keys-only", "--stats")
	var keys []int
	for _, text := range strings.Fields(r.stdout) {
		key, _ := strconv.Atoi(text)
		keys = append(keys, key)
	}
	if len(keys) != 4548 || !slices.IsSorted(keys) || keys[0] < 10000 || keys[len(keys)-1] >= 20000 {
		t.Fatalf("got %d keys, sorted: %v", len(keys), slices.IsSorted(keys))
	}

	// The walk passes the owners of the keys, in their order.
	rest := r.stderr
	for i := 0; i < len(keys); i += 100 {
		owner, _ := c.owner("zips", strconv.Itoa(keys[i]))
		at := strings.Index(rest, owner.id)
		if at < 0 {
			t.Fatalf("%s owns %d, but the walk was:\n%s", owner.id, keys[i], r.stderr)
		}
		rest = rest[at:]
	}
}
