package natlab

import (
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/wait"
)

// A counter is raised by a client on every node, with a get and a conditional put.
type counter struct {
	mu      sync.Mutex
	winners map[int]*process
	lastWin map[*process]time.Time // when the attempt began
}

func (c *counter) raise(t testing.TB, p *process) {
	began := time.Now()
	var seen struct{ Value, Version string }
	out, err := p.transnet(nil, "get", "-c", "counter", "n", "--json", "--timeout", "1s")
	if err != nil || json.Unmarshal(out, &seen) != nil {
		return
	}
	step, _ := strconv.Atoi(seen.Value)
	step++
	_, err = p.transnet(nil, "put", "-c", "counter", "n", strconv.Itoa(step), "--if-version", seen.Version, "--timeout", "1s")
	if err != nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if other := c.winners[step]; other != nil {
		t.Errorf("step %d was won through %s and through %s", step, other.ip, p.ip)
	}
	c.winners[step], c.lastWin[p] = p, began
}

// wonSince reports whether a client on one of the nodes has won a step that it began after a time.
func (c *counter) wonSince(nodes []*process, since time.Time) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.ContainsFunc(nodes, func(p *process) bool { return c.lastWin[p].After(since) })
}

// split has each node drop what comes from the other side, all in one step for each.
func split(nodes, side []*process) {
	for _, p := range nodes {
		rules := "add table ip split; flush table ip split; add chain ip split in { type filter hook input priority 0; };"
		for _, other := range nodes {
			if slices.Contains(side, p) != slices.Contains(side, other) {
				rules += fmt.Sprintf("add rule ip split in ip saddr %s drop;", other.ip)
			}
		}
		p.sh("nft '%s'", rules)
	}
}

// holdersOn waits until the counter has as many holders on a side as that can give it, and returns all its holders.
// One that is cut off stays a holder until another node replaces it.
func holdersOn(t testing.TB, nodes, side []*process) (holders []*process) {
	within(t, time.Minute, "the holders settle", func() error {
		var spread struct{ Loads []peerLine }
		out, err := side[0].transnet(nil, "collection", "show", "counter", "--json")
		if err == nil {
			err = json.Unmarshal(out, &spread)
		}
		holders = slices.DeleteFunc(slices.Clone(nodes), func(p *process) bool {
			return !slices.ContainsFunc(spread.Loads, func(l peerLine) bool { return l.PeerID == p.id })
		})
		if err == nil && (len(holders) != 3 || len(without(holders, side)) != 3-min(len(side), 3)) {
			err = fmt.Errorf("the holders are %v", spread.Loads)
		}
		return err
	})
	return holders
}

func without(nodes, others []*process) []*process {
	return slices.DeleteFunc(slices.Clone(nodes), func(p *process) bool { return slices.Contains(others, p) })
}

// BenchmarkCounterThroughSplits goes through b.N splits, and reports how long writes took to resume at worst.
func BenchmarkCounterThroughSplits(b *testing.B) {
	requireLab(b)
	slowest := counterThroughSplits(b, newInternet(b), release(b), b.N)
	b.ReportMetric(slowest.Seconds(), "worst-s")
}

func strictCounter(t *testing.T, internet *machine, binary string) {
	counterThroughSplits(t, internet, binary, 3)
}

// counterThroughSplits goes straight from one split of five nodes, 2 to 3, to another.
func counterThroughSplits(t testing.TB, internet *machine, binary string, splits int) (slowest time.Duration) {
	const noWait = "--repair-after=0" // by default a holder that is cut off a second time is waited for, and not replaced
	nodes := []*process{internet.public(70).run(binary, noWait)}
	for i := range 4 {
		nodes = append(nodes, internet.public(71+i).run(binary, append(nodes[0].via(nodes[0].ip), noWait)...))
	}
	within(t, time.Minute, "one ring", func() error { return oneRing(nodes...) })
	for _, args := range [][]string{{"collection", "create", "counter"}, {"put", "-c", "counter", "n", "0"}} {
		_, err := nodes[0].transnet(nil, args...)
		noError(t, err)
	}
	c := &counter{winners: map[int]*process{}, lastWin: map[*process]time.Time{}}
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	for _, p := range nodes {
		clients.Go(func() {
			for wait.For(ctx, 300*time.Millisecond) == nil {
				c.raise(t, p)
			}
		})
	}

	holders, rnd := holdersOn(t, nodes, nodes), rand.New(rand.NewPCG(uint64(splits), 0))
	for range splits {
		rnd.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
		var majority []*process
		for _, side := range [][]*process{nodes[:2], nodes[2:]} {
			if 2*len(without(holders, side)) < len(holders) {
				majority = slices.Clone(side)
			}
		}
		split(nodes, nodes[:2])
		began := time.Now()
		if majority != nil {
			c.awaitWin(t, majority, began)
			t.Logf("%d of %d holders are among %d nodes, and write after %.1f s",
				len(holders)-len(without(holders, majority)), len(holders), len(majority), time.Since(began).Seconds())
			slowest = max(slowest, time.Since(began))
			holders = holdersOn(t, nodes, majority)
		}
		others := without(nodes, majority)
		for _, p := range others {
			if _, err := p.transnet(nil, "put", "-c", "counter", "other", "refused"); err == nil {
				t.Errorf("%s took a write without a majority", p.ip)
			}
		}
		if c.wonSince(others, began) {
			t.Error("a step was won without a majority")
		}
	}
	split(nodes, nil)
	c.awaitWin(t, nodes, time.Now())
	return slowest
}

func (c *counter) awaitWin(t testing.TB, nodes []*process, since time.Time) {
	for !c.wonSince(nodes, since) {
		if time.Since(since) > time.Minute || wait.For(t.Context(), 50*time.Millisecond) != nil {
			t.Fatal("writes have not resumed")
		}
	}
}
