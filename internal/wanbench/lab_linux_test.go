package wanbench

import (
	"context"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/wait"
)

const (
	nearRoundTrip = 40 * time.Millisecond
	farRoundTrip  = 150 * time.Millisecond
	farLoss       = 0.02
	setUpLimit    = 3 * time.Minute
	pollInterval  = 250 * time.Millisecond
	megabyte      = 1_000_000
)

var (
	perfectLink = shape{}
	nearLink    = between(nearRoundTrip, 0)
	thinLink    = shape{delay: nearLink.delay, rate: 2 * megabyte / 8, buffer: time.Second}
	farLink     = between(farRoundTrip, 0)
	lossyLink   = between(farRoundTrip, farLoss)
	downLink    = shape{loss: 1}
)

// A lab is the five nodes of one benchmark.
type lab struct {
	b         *testing.B
	nodes     []*node
	bootstrap string
	gaveUp    int
}

// newLab makes the hosts, and starts no node yet.
func newLab(b *testing.B, s shape) *lab {
	hosts := newHosts(b, s)
	binary := binaryToMeasure(b)
	logDir := newLogDir(b)
	l := &lab{b: b}
	for _, h := range hosts {
		l.nodes = append(l.nodes, newNode(b, h, binary, logDir))
	}
	b.ReportMetric(0, "ns/op") // hides a time that is mostly set-up
	b.ReportMetric(0, "gave-up")
	return l
}

func newLogDir(b *testing.B) string {
	if *logsFlag == "" {
		return b.TempDir()
	}
	noError(b, os.MkdirAll(*logsFlag, 0o755))
	dir, err := os.MkdirTemp(*logsFlag, strings.ReplaceAll(b.Name(), "/", "-")+"-")
	noError(b, err)
	b.Log("logs:", dir)
	return dir
}

// startRing founds a network on the first of the nodes, and waits until the others have joined.
func (l *lab) startRing(nodes []*node) {
	founder := nodes[0]
	founder.launch(l.b)
	noError(l.b, l.within(setUpLimit, func(ctx context.Context) (err error) {
		l.bootstrap, err = founder.firstPrintedAddress()
		for err != nil && wait.For(ctx, pollInterval) == nil {
			l.bootstrap, err = founder.firstPrintedAddress()
		}
		return err
	}))
	for _, n := range nodes[1:] {
		l.join(n)
	}
	l.mustSettle(nodes, time.Second)
}

func (l *lab) join(n *node) { n.launch(l.b, "--bootstrap", l.bootstrap) }

func (l *lab) reshape(s shape) {
	for _, n := range l.nodes {
		n.reshape(s)
	}
}

func (l *lab) without(left ...*node) []*node {
	return slices.DeleteFunc(slices.Clone(l.nodes), func(n *node) bool { return slices.Contains(left, n) })
}

func (l *lab) successorOf(n *node) *node {
	all := l.mustSurvey(l.nodes)
	id := all[slices.Index(l.nodes, n)].Successor
	index := slices.IndexFunc(all, func(s status) bool { return s.PeerID == id })
	if index < 0 {
		l.b.Fatalf("%s has no successor: %+v", n.address, all)
	}
	return l.nodes[index]
}

func (l *lab) within(limit time.Duration, step func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(l.b.Context(), limit)
	defer cancel()
	return step(ctx)
}

// measure returns how long a step ran. One that fails or reaches the limit is counted, and the benchmark goes on.
func (l *lab) measure(what string, limit time.Duration, step func(context.Context) error) time.Duration {
	l.b.Helper()
	start := time.Now()
	err := l.within(limit, step)
	took := time.Since(start)
	if err != nil {
		l.gaveUp++
		l.b.ReportMetric(float64(l.gaveUp), "gave-up")
		l.b.Logf("gave up on %s after %.1f s: %v", what, took.Seconds(), err)
	}
	return took
}

func median(times []time.Duration) time.Duration {
	sorted := slices.Sorted(slices.Values(times))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
