// Command etcd measures TRANS-Net beside etcd: three processes of each on loopback, syncing to one disk.
// It is a module of its own, so that nothing else depends on etcd. Run it from this folder, since it builds
// both servers from source. docs/reference/performance.md explains the figures.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"time"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/report"
	"github.com/trans-net/transnet/internal/cmdline"
)

// A bench is one run of the command.
type bench struct {
	keys       int
	rounds     int
	duration   time.Duration
	dir        string
	leaderOnly bool
	workloads  []workload

	out *report.Output
	log *log.Logger
}

func main() {
	b, err := parse(os.Args[1:], os.Stdout, os.Stderr)
	cmdline.Main("etcd benchmark", err, b.run)
}

func parse(args []string, stdout, stderr io.Writer) (*bench, error) {
	b := &bench{out: &report.Output{W: stdout}, log: log.New(stderr, "", log.Ltime)}
	flags := flag.NewFlagSet("etcd", flag.ContinueOnError)
	flags.IntVar(&b.keys, "keys", 20_000, "keys in each collection")
	flags.IntVar(&b.rounds, "rounds", 3, "rounds, each with new servers of both systems")
	flags.DurationVar(&b.duration, "duration", 3*time.Second, "length of each measurement")
	flags.StringVar(&b.dir, "dir", os.TempDir(), "a `directory` on the disk to use")
	flags.BoolVar(&b.leaderOnly, "leader-only", false, "give etcd's client only the leader's address, not all three")
	flags.BoolVar(&b.out.JSON, "json", false, "print JSON Lines")
	cases := flags.String("cases", "", "comma-separated `list` from "+caseNames()+" (default all)")
	err := cmdline.Parse(flags, args, stdout)
	switch {
	case err != nil:
		return nil, err
	case b.keys < rangeLength:
		return nil, fmt.Errorf("--keys must be at least %d, the length of a range", rangeLength)
	case b.rounds < 1 || b.duration < time.Millisecond:
		return nil, errors.New("--rounds must be at least 1, and --duration at least 1ms")
	}
	b.workloads, err = chooseWorkloads(*cases)
	return b, err
}
