package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
	"github.com/trans-net/transnet/cmd/transnet-bench/internal/report"
	"github.com/trans-net/transnet/internal/markdown"
)

const setupTimeout = 2 * time.Minute

// A contender is a system with its results so far.
type contender struct {
	name    string
	start   func(ctx context.Context, s *servers, binary string) (system, error)
	binary  string
	tallies map[string][]load.Tally // by the workload's label, one for each round
}

func (b *bench) run(ctx context.Context) (err error) {
	dir, err := os.MkdirTemp(b.dir, "transnet-bench-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	b.log.Print("building both servers")
	built, err := build(ctx, dir)
	if err != nil {
		return err
	}
	ours := &contender{"TRANS-Net", startTransnet, built.transnet, map[string][]load.Tally{}}
	theirs := &contender{"etcd", b.startEtcd, built.etcd, map[string][]load.Tally{}}
	for round := range b.rounds {
		for _, c := range []*contender{ours, theirs} {
			b.log.Printf("round %d of %d: %s", round+1, b.rounds, c.name)
			if err := b.runRound(ctx, c, dir); err != nil {
				return fmt.Errorf("%s: %w", c.name, err)
			}
		}
	}
	b.print(ours, theirs)
	return b.out.Err
}

// runRound measures one system while the other is not running, so that neither is slowed by the other's upkeep.
func (b *bench) runRound(ctx context.Context, c *contender, dir string) (err error) {
	running := new(servers)
	if running.dir, err = os.MkdirTemp(dir, "round-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, running.stop()) }()
	setup, cancel := context.WithTimeout(ctx, setupTimeout)
	defer cancel()
	s, err := c.start(setup, running, c.binary)
	if err != nil {
		return fmt.Errorf("%w\n%s", err, running.logTails())
	}
	defer s.close()
	if err := s.fill(setup, b.keys); err != nil {
		return fmt.Errorf("loading: %w", err)
	}
	for _, w := range b.workloads {
		done, err := b.measure(ctx, s, w)
		if err != nil {
			return fmt.Errorf("%v: %w", w, err)
		}
		b.log.Printf("  %v: %s a second, median %.2f ms, p90 %.2f ms, p99 %.2f ms", w, report.Figure(done.Rate()),
			done.PercentileMillis(50), done.PercentileMillis(90), done.PercentileMillis(99))
		c.tallies[w.String()] = append(c.tallies[w.String()], done)
	}
	return nil
}

func (b *bench) measure(ctx context.Context, s system, w workload) (load.Tally, error) {
	op, check := w.prepare(s, b.keys, w.callers)
	if _, err := load.Drive(ctx, w.callers, b.duration/4, op); err != nil {
		return load.Tally{}, err
	}
	done, err := load.Drive(ctx, w.callers, b.duration, op)
	if err == nil && check != nil {
		err = check(ctx)
	}
	return done, err
}

// A line is the JSON form of a row. The rates are operations a second.
type line struct {
	Case    string  `json:"case"`
	Callers int     `json:"callers"`
	Ours    float64 `json:"ours"`
	Etcd    float64 `json:"etcd"`
}

func (b *bench) print(ours, theirs *contender) {
	b.out.Paragraph("%s keys with %d-byte values. %s", report.Figure(float64(b.keys)), valueSize,
		report.Machine("go.etcd.io/etcd/client/v3"))
	table := markdown.Table{{
		"Case", "Callers", "TRANS-Net", "etcd", "Ours ÷ etcd's", "Over the rounds",
		"p99 ms, ours", "p99 ms, etcd's", "Failed",
	}}
	for _, w := range b.workloads {
		our, their := ours.tallies[w.String()], theirs.tallies[w.String()]
		var ratios []float64
		failed := 0
		for round := range our {
			ratios = append(ratios, our[round].Rate()/their[round].Rate())
			failed += our[round].Failed + their[round].Failed
		}
		a, e := load.Median(our, load.Tally.Rate), load.Median(their, load.Tally.Rate)
		b.out.Line(line{w.name, w.callers, a.Rate(), e.Rate()})
		table.Add(w.label, strconv.Itoa(w.callers), report.Figure(a.Rate()), report.Figure(e.Rate()),
			report.Figure(a.Rate()/e.Rate()), report.Figure(slices.Min(ratios))+"–"+report.Figure(slices.Max(ratios)),
			report.Figure(a.PercentileMillis(99)), report.Figure(e.PercentileMillis(99)), strconv.Itoa(failed))
	}
	b.out.Table("Operations a second", table)
}
