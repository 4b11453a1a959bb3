package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
	"github.com/trans-net/transnet/cmd/transnet-bench/internal/report"
	"github.com/trans-net/transnet/internal/markdown"
)

// A comparison is a row of the headline table.
type comparison struct {
	name, label string
	op          string
	ours        string // the contender on our side
}

var comparisons = []comparison{
	{"get-warm", "Get, cache warm", opGet, ours},
	{"get-cold", "Get, cache off", opGet, oursCold},
	{"get-stale", "Get, stale", opGet, oursStale},
	{"put", "Put", opPut, ours},
	{"get-balanced", "Get, default collection", opGet, oursBalanced},
	{"put-balanced", "Put, default collection", opPut, oursBalanced},
}

var callerCounts = []int{1, manyCallers}

// standings holds the results of every round.
type standings struct {
	results    map[entry][]result
	footprints map[string][]footprint
}

type entry struct {
	contender string
	workload
}

// result returns the round of median throughput, or zero if that was not measured.
func (s standings) result(contender string, w workload) result {
	return load.Median(s.results[entry{contender, w}], func(r result) float64 { return r.Rate })
}

func (s standings) footprint(contender string) footprint {
	return load.Median(s.footprints[contender], func(f footprint) float64 { return f.Node })
}

func (b *bench) throughput(ctx context.Context) error {
	s := standings{map[entry][]result{}, map[string][]footprint{}}
	for round := range b.rounds {
		for _, c := range b.contenders {
			b.log.Printf("round %d of %d: %s", round+1, b.rounds, c.label)
			if err := b.runRound(ctx, c, s); err != nil {
				return err
			}
		}
	}
	b.printComparisons(s)
	b.printCosts(s)
	b.printMemory(s)
	return nil
}

func (b *bench) runRound(ctx context.Context, c contender, s standings) error {
	before := readMemory()
	t, err := b.startTrial(ctx, c, false)
	if err != nil {
		return err
	}
	defer t.close()

	run := func(op string) error {
		for _, callers := range callerCounts {
			e := entry{c.name, workload{op, callers}}
			r, err := b.measure(ctx, t, "throughput", e.workload, b.duration)
			if err != nil {
				return err
			}
			s.results[e] = append(s.results[e], r)
			b.log.Printf("  %s by %d: %s a second, %s µs of CPU each", op, callers, report.Figure(r.Rate), report.Figure(r.CPU))
		}
		return nil
	}
	if err := run(opGet); err != nil {
		return err
	}
	// Measure memory before the puts, while every system holds the same keys.
	s.footprints[c.name] = append(s.footprints[c.name], t.footprint(before))
	if err := b.saveHeapProfile("throughput-" + c.name); err != nil || c.readsOnly {
		return err
	}
	return run(opPut)
}

// A comparisonLine is the JSON form of a comparison. The rates are operations a second.
type comparisonLine struct {
	Case       string               `json:"case"`
	Callers    int                  `json:"callers"`
	Ours       float64              `json:"ours,omitzero"`
	KadDefault float64              `json:"kad_default,omitzero"`
	KadK3      float64              `json:"kad_k3,omitzero"`
	Detail     map[string]result    `json:"detail"`
	Memory     map[string]footprint `json:"memory"`
}

func (b *bench) printComparisons(s standings) {
	table := markdown.Table{{
		"Case", "Callers", "TRANS-Net", "Kademlia, defaults", "Kademlia, bucket size 3",
		"Ours ÷ defaults", "Ours ÷ bucket size 3",
	}}
	for _, callers := range slices.Backward(callerCounts) {
		for _, c := range comparisons {
			w := workload{c.op, callers}
			line := comparisonLine{
				Case: c.name, Callers: callers,
				Ours: s.result(c.ours, w).Rate, KadDefault: s.result(kadDefault, w).Rate, KadK3: s.result(kadK3, w).Rate,
				Detail: map[string]result{}, Memory: map[string]footprint{},
			}
			for _, contender := range b.contenders {
				if r := s.result(contender.name, w); r.Rate > 0 {
					line.Detail[contender.name], line.Memory[contender.name] = r, s.footprint(contender.name)
				}
			}
			b.out.Line(line)

			if min(line.Ours, line.KadDefault, line.KadK3) == 0 {
				continue // --systems left one out
			}
			table.Add(c.label, strconv.Itoa(callers),
				report.Figure(line.Ours), report.Figure(line.KadDefault), report.Figure(line.KadK3),
				report.Figure(line.Ours/line.KadDefault), report.Figure(line.Ours/line.KadK3))
		}
	}
	b.out.Table("Operations a second", table)
}

func (b *bench) printCosts(s standings) {
	for _, op := range []string{opGet, opPut} {
		table := markdown.Table{{
			"System", "Callers", "A second", "Over the rounds", "Median ms", "p99 ms",
			"CPU µs", "CPU ÷ bare", "Messages", "Bytes", "Failed",
		}}
		for _, callers := range slices.Backward(callerCounts) {
			w, floor := workload{op, callers}, s.result(bare, workload{opGet, callers}).CPU
			for _, c := range b.contenders {
				var rates []float64
				failed := 0
				for _, r := range s.results[entry{c.name, w}] {
					rates, failed = append(rates, r.Rate), failed+r.Failed
				}
				if rates == nil {
					continue
				}
				r, overFloor := s.result(c.name, w), ""
				if floor > 0 {
					overFloor = report.Figure(r.CPU / floor)
				}
				table.Add(c.label, strconv.Itoa(callers), report.Figure(r.Rate),
					report.Figure(slices.Min(rates))+"–"+report.Figure(slices.Max(rates)),
					report.Figure(r.Median), report.Figure(r.P99), report.Figure(r.CPU), overFloor,
					report.Figure(r.Messages), report.Figure(r.Bytes), strconv.Itoa(failed))
			}
		}
		b.out.Table("Cost of a "+op, table)
	}
}

func (b *bench) printMemory(s standings) {
	table := markdown.Table{{"System", "Node, without storage", "Storage on the heap", "Storage as reported"}}
	for _, c := range b.contenders {
		f := s.footprint(c.name)
		table.Add(c.label, report.Figure(f.Node), report.Figure(f.Storage), report.Figure(f.Buffers))
	}
	b.out.Table(fmt.Sprintf("KiB of memory per node, with %s keys", report.Figure(float64(b.keys))), table)

	own, byDefault, k3 := s.footprint(ours).Node, s.footprint(kadDefault).Node, s.footprint(kadK3).Node
	if min(own, byDefault, k3) > 0 {
		b.out.Paragraph("Without storage, ours ÷ Kademlia's is %s at its defaults and %s at bucket size 3.",
			report.Figure(own/byDefault), report.Figure(own/k3))
	}
}
