package rules_test

import (
	"cmp"
	"errors"
	"flag"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/store/internal/rules"
)

var (
	schedules = flag.Uint64("schedules", 0, "how many TestExplorer tries; 0 for 60,000 in a long run, and 2,000 otherwise")
	firstSeed = flag.Uint64("first-seed", 1, "the seed of the first of them")
)

// TestExplorer plays the scripts with their messages in other orders, and with losses, crashes and
// rival drivers thrown in. A seed fixes a whole schedule, so one that fails is replayed with its trace.
func TestExplorer(t *testing.T) {
	count := uint64(2000)
	if testenv.Long() {
		count = 60_000
	}
	count = cmp.Or(*schedules, count)
	scripts := readScripts(t)
	workers := uint64(runtime.GOMAXPROCS(0))
	var wg sync.WaitGroup
	for worker := range workers {
		wg.Go(func() {
			for seed := *firstSeed + worker; seed < *firstSeed+count && !t.Failed(); seed += workers {
				if err := explore(scripts, seed, nil); err != nil {
					var trace strings.Builder
					_ = explore(scripts, seed, &trace)
					t.Errorf("%s\nbroken invariant: %v\nreplay with -first-seed %d -schedules 1", &trace, err, seed)
				}
			}
		})
	}
	wg.Wait()
}

func TestASeedReplaysExactly(t *testing.T) {
	scripts := readScripts(t)
	traces := map[string]bool{}
	const seeds = 100
	for seed := range uint64(seeds) {
		var first, second strings.Builder
		if err := errors.Join(explore(scripts, seed, &first), explore(scripts, seed, &second)); err != nil {
			t.Fatal(err)
		}
		if first.String() != second.String() {
			t.Fatalf("seed %d gave\n%s\nand then\n%s", seed, &first, &second)
		}
		traces[first.String()] = true
	}
	if len(traces) != seeds {
		t.Errorf("%d seeds gave only %d different schedules", seeds, len(traces))
	}
}

// readScripts returns the commands of testdata, cut wherever a new ring begins.
func readScripts(t *testing.T) (scripts [][]command) {
	paths, err := filepath.Glob("testdata/*")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no scripts: %v", err)
	}
	for _, path := range paths {
		datadriven.RunTest(t, path, func(_ *testing.T, d *datadriven.TestData) string {
			for _, c := range commandsOf(d) {
				if c[0] == "ring" {
					scripts = append(scripts, nil)
				}
				scripts[len(scripts)-1] = append(scripts[len(scripts)-1], c)
			}
			return d.Expected
		})
	}
	return scripts
}

// An explorer makes the choices of one schedule.
type explorer struct {
	*world
	rand    *rand.Rand
	actions []func(*explorer) // each as often as it is likely
}

// An action is what may happen between two lines of a script.
type action struct {
	weight int
	act    func(*explorer)
}

var actions = []action{
	{4, (*explorer).loseMessage},
	{2, (*explorer).repeatRequest},
	{8, (*explorer).startWrite},
	{6, (*explorer).startDriver},
	{3, (*explorer).finishDriver},
	{2, (*explorer).stopNode},
	{3, (*explorer).bringBack},
	{4, (*explorer).changeLists},
	{1, func(e *explorer) { e.do("wipe", e.anyNode().String()) }},
	{2, func(e *explorer) { e.do("wait") }},
	{1, func(e *explorer) { e.do("learn", e.anyNode().String(), e.anyNode().String()) }},
	{12, (*explorer).startRead},
	{2, func(e *explorer) { e.askOwner("audit") }},
	{3, func(e *explorer) { e.askOwner("delete") }},
	{4, func(e *explorer) { e.do("purge", e.anyNode().String()) }},
	{1, func(e *explorer) { e.do("retire", e.anyNode().String()) }},
	{3, (*explorer).splitAnew},
	{2, func(e *explorer) { e.do("heal") }},
}

func explore(scripts [][]command, seed uint64, trace *strings.Builder) error {
	e := &explorer{world: &world{trace: trace}, rand: rand.New(rand.NewPCG(seed, 0))}
	// Leaving out some actions and doubling others reaches states that an even mix would hurry past.
	e.actions = slices.Repeat([]func(*explorer){(*explorer).deliverMessage}, 60)
	script := scripts[seed%uint64(len(scripts))]
	for _, a := range actions {
		e.actions = append(e.actions, slices.Repeat([]func(*explorer){a.act}, a.weight*e.rand.IntN(3))...)
	}
	unrest := 1 << e.rand.IntN(6)
	for _, c := range script {
		ordersMessages := c[0] == "run" || c[0] == "deliver" || c[0] == "lose"
		if c[0] == "restore" {
			c = command{"wipe", c[1]} // not every rollback can be detected
		}
		if c[0] != "show" && (!ordersMessages || e.rand.IntN(3) > 0) {
			e.do(c...)
		}
		e.wander(e.rand.IntN(unrest))
	}
	e.wander(e.rand.IntN(100))
	if e.broken == nil {
		e.recover()
	}
	return e.broken
}

func (e *explorer) wander(steps int) {
	for ; steps > 0 && e.broken == nil; steps-- {
		e.actions[e.rand.IntN(len(e.actions))](e)
		e.check()
	}
}

func (e *explorer) do(words ...string) {
	if e.broken == nil {
		e.logf("> %s", words)
		e.play(words)
	}
}

func (e *explorer) anyNode() *node { return e.nodes[e.rand.IntN(len(e.nodes))] }
func (e *explorer) anyKey() string { return keys[e.rand.IntN(len(keys))] }

func (e *explorer) anyRunning(use func(*node)) {
	if n := e.anyNode(); n.status == running {
		use(n)
	}
}

func (e *explorer) anyCall(use func(*call)) {
	if len(e.calls) > 0 {
		use(e.calls[e.rand.IntN(len(e.calls))])
	}
}

func (e *explorer) deliverMessage() {
	e.anyCall(func(c *call) {
		if c.deliverable() {
			e.logf("> %s of %s to %s, answer: %v", c.what, c.from, c.to, c.served)
			e.deliver(c)
		} else if c.done != nil && c.from.status == running {
			e.giveUp(c, e.rand.IntN(2) == 0)
		}
	})
}

func (e *explorer) loseMessage() {
	e.anyCall(func(c *call) {
		if c.from.status != paused {
			e.giveUp(c, e.rand.IntN(2) == 0)
		}
	})
}

// repeatRequest is a retry whose first attempt is still on its way.
func (e *explorer) repeatRequest() {
	e.anyCall(func(c *call) {
		if c.done != nil {
			e.logf("> %s of %s to %s is sent twice", c.what, c.from, c.to)
			e.send(c.from, c.to, c.what, c.serve, nil)
		}
	})
}

func (e *explorer) startWrite() { e.askOwner("write") }
func (e *explorer) startRead()  { e.askOwner("read") }

// askOwner picks a node that thinks itself the owner, and mostly lets its work end at once.
func (e *explorer) askOwner(what string) {
	key := e.anyKey()
	for _, i := range e.rand.Perm(len(e.nodes)) {
		if n := e.nodes[i]; n.status == running && n.assignmentAt(key).OwnedBy(n.id) {
			e.do(command{what, n.String(), key, "first"}[:3+e.rand.IntN(2)]...)
			if e.rand.IntN(3) > 0 {
				e.finishAll(func(c *call) bool { return c.from == n && (c.what == "read" || c.what == "write") })
			}
			return
		}
	}
}

// startDriver lets any node want the keys anywhere, as an old layout or a wrong view of the ring would.
func (e *explorer) startDriver() {
	e.anyRunning(func(n *node) {
		part := [...]string{"all", "all", "low", "top"}[e.rand.IntN(4)]
		wanted := names(n.wanted(e.rand.IntN(len(e.nodes))))
		kind := [...]string{"drive", "drive", "drive", "failover"}[e.rand.IntN(4)]
		e.do(append(command{kind, n.String(), part}, strings.Fields(wanted.String())...)...)
	})
}

func (e *explorer) finishDriver() {
	step := rules.Step(e.rand.IntN(int(rules.StepDone) + 1))
	e.do("run", e.anyNode().String(), step.String())
}

func (e *explorer) stopNode() {
	name := e.anyNode().String()
	e.do([...]string{"crash", "pause"}[e.rand.IntN(2)], name)
	if e.rand.IntN(2) == 0 {
		e.do("bury", name)
	}
}

func (e *explorer) bringBack() {
	switch n := e.anyNode(); n.status {
	case paused:
		e.do("resume", n.String())
	case stopped:
		e.do("restart", n.String())
	default:
		e.do("relist", n.String())
	}
}

// changeLists has one node change its mind about another, so that they need not all agree.
func (e *explorer) changeLists() {
	n, other := e.anyNode(), e.anyNode()
	e.logf("> %s thinks again about %s", n, other)
	n.bury(other)
	n.relist(other)
}

// splitAnew puts each node on either side, and mostly has them declare the other side dead.
func (e *explorer) splitAnew() {
	split := command{"split"}
	for _, n := range e.nodes {
		if e.rand.IntN(2) == 0 {
			split = append(split, n.String())
		}
	}
	e.do("heal")
	e.do(split...)
	for _, n := range e.nodes {
		if e.rand.IntN(8) > 0 {
			e.do("relist", n.String())
			e.do("bury", n.String())
		}
	}
}
