// Command transnet-bench measures TRANS-Net beside go-libp2p-kad-dht, in one process and on
// loopback only. It prints Markdown, or JSON Lines. docs/reference/performance.md explains the figures.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/report"
	"github.com/trans-net/transnet/internal/cmdline"
	"github.com/trans-net/transnet/overlay/sim"
)

// A bench is one run of the command.
type bench struct {
	nodes       int
	keys        int
	rounds      int
	duration    time.Duration
	roundTrip   time.Duration
	scanRecords int
	soak        time.Duration
	soakCallers int
	dir         string
	profiles    string
	plots       string
	sizes       []int
	matrix      *sim.Matrix
	sections    []section
	contenders  []contender

	out *report.Output
	log *log.Logger
}

type section struct {
	name string
	run  func(*bench, context.Context) error
}

var sections = []section{
	{"throughput", (*bench).throughput},
	{"latency", (*bench).latency},
	{"distance", (*bench).distance},
	{"scan", (*bench).scan},
	{"soak", (*bench).soakTest},
}

func main() {
	runtime.MemProfileRate = memProfileRate
	b, err := parse(os.Args[1:], os.Stdout, os.Stderr)
	cmdline.Main("transnet-bench", err, b.run)
}

func (b *bench) run(ctx context.Context) error {
	for _, dir := range []string{b.profiles, b.plots} {
		if err := os.MkdirAll(dir, 0o755); dir != "" && err != nil {
			return err
		}
	}
	machine := report.Machine("github.com/libp2p/go-libp2p", "github.com/libp2p/go-libp2p-kad-dht")
	b.out.Paragraph("%d nodes, %d-byte values. %s", b.nodes, valueSize, machine)
	for _, s := range b.sections {
		began := time.Now()
		if err := s.run(b, ctx); err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		b.log.Printf("%s took %v", s.name, time.Since(began).Round(time.Second))
	}
	return b.out.Err
}

func parse(args []string, stdout, stderr io.Writer) (*bench, error) {
	b := &bench{out: &report.Output{W: stdout}, log: log.New(stderr, "", log.Ltime)}
	flags := flag.NewFlagSet("transnet-bench", flag.ContinueOnError)
	flags.Usage = func() {
		fmt.Fprintln(flags.Output(), "Measures TRANS-Net beside go-libp2p-kad-dht, in one process and on loopback.")
		flags.PrintDefaults()
	}
	flags.IntVar(&b.nodes, "nodes", 64, fmt.Sprintf("nodes in each network, from %d to %d", minNodes, maxNodes))
	flags.IntVar(&b.keys, "keys", 1000, "keys loaded before the reads")
	flags.IntVar(&b.rounds, "rounds", 3, "rounds, each with a new network of every system")
	flags.DurationVar(&b.duration, "duration", 2*time.Second, "length of each measurement and warm-up")
	flags.DurationVar(&b.roundTrip, "round-trip", 50*time.Millisecond, "simulated round trip in the latency section")
	flags.IntVar(&b.scanRecords, "scan-records", 100_000, "records of 1 KiB in the scan section")
	flags.DurationVar(&b.soak, "soak", time.Minute, "length of the soak section's load")
	flags.IntVar(&b.soakCallers, "soak-callers", 256, "callers in the soak section")
	flags.StringVar(&b.dir, "dir", os.TempDir(), "a `directory` on the disk that ours_disk is to use")
	flags.StringVar(&b.profiles, "profile", "", "a `directory` for a CPU profile of each measurement and a heap profile of each system")
	flags.BoolVar(&b.out.JSON, "json", false, "print JSON Lines; runs only the throughput section unless --sections is given")
	flags.StringVar(&b.plots, "out", "", "a `directory` for the distance section's plot and its data")
	sizes := flags.String("sizes", "50,200", fmt.Sprintf("`list` of nodes in the distance section, each from %d to %d", minNodes, maxDistantNodes))
	rtt := flags.String("rtt", "world", "a square CSV `file` of round trips in ms, or world, for the distance section")
	sectionNames := flags.String("sections", "", "comma-separated `list` from "+names(sections)+" (default all)")
	systemNames := flags.String("systems", "", "comma-separated `list` from "+names(contenders)+" (default all)")

	err := cmdline.Parse(flags, args, stdout)
	switch {
	case err != nil:
		return nil, err
	case b.nodes < minNodes || b.nodes > maxNodes:
		return nil, fmt.Errorf("--nodes is %d, and must be from %d to %d", b.nodes, minNodes, maxNodes)
	case min(b.keys, b.rounds, b.scanRecords, b.soakCallers) < 1:
		return nil, errors.New("--keys, --rounds, --scan-records and --soak-callers must be at least 1")
	case min(b.duration, b.roundTrip, b.soak) < time.Millisecond:
		return nil, errors.New("--duration, --round-trip and --soak must be at least 1ms")
	}
	if b.sizes, err = cmdline.Sizes("sizes", *sizes); err != nil {
		return nil, err
	}
	if b.sizes[0] < minNodes || b.sizes[len(b.sizes)-1] > maxDistantNodes {
		return nil, fmt.Errorf("--sizes is %s, and each must be from %d to %d", *sizes, minNodes, maxDistantNodes)
	}
	if b.matrix, err = sim.OpenMatrix(*rtt); err != nil {
		return nil, fmt.Errorf("--rtt: %w", err)
	}
	if b.out.JSON && *sectionNames == "" {
		*sectionNames = "throughput"
	}
	if b.sections, err = choose(sections, *sectionNames); err != nil {
		return nil, fmt.Errorf("--sections: %w", err)
	}
	if b.contenders, err = choose(contenders, *systemNames); err != nil {
		return nil, fmt.Errorf("--systems: %w", err)
	}
	return b, nil
}

func (s section) String() string { return s.name }

func names[T fmt.Stringer](all []T) string {
	var list []string
	for _, item := range all {
		list = append(list, item.String())
	}
	return strings.Join(list, ", ")
}

// choose picks from all by a comma-separated list of names. An empty list picks everything.
func choose[T fmt.Stringer](all []T, list string) ([]T, error) {
	if list == "" {
		return all, nil
	}
	var chosen []T
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(all, func(item T) bool { return item.String() == strings.TrimSpace(name) })
		if i < 0 {
			return nil, fmt.Errorf("%q is not one of %s", name, names(all))
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}
