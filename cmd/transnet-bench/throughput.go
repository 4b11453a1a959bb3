package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/trans-net/transnet/internal/markdown"
)

// A comparison is a row of the headline table.
type comparison struct {
	name, label string
	op          string
	ours        string // the contender on our side
	// The least ratios that we aim for with many callers.
	overDefault, overK3 float64
}

var comparisons = []comparison{
	{"get-warm", "Get, cache warm", opGet, ours, 40, 8},
	{"get-cold", "Get, cache off", opGet, oursCold, 20, 4},
	{"put", "Put", opPut, ours, 25, 5},
}

var callerCounts = []int{1, manyCallers}

// standings holds the findings of every round.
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
	return median(s.results[entry{contender, w}], func(r result) float64 { return r.Rate })
}

func (s standings) footprint(contender string) footprint {
	return median(s.footprints[contender], func(f footprint) float64 { return f.Node })
}

// throughput measures every contender in turn, round after round.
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
			b.log.Printf("  %s by %d: %s a second, %s µs of CPU each", op, callers, figure(r.Rate), figure(r.CPU))
		}
		return nil
	}
	if err := run(opGet); err != nil {
		return err
	}
	// Before the puts, while every system holds the same keys.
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
	table := markdown.Table{{"Case", "Callers", "TRANS-Net", "Kademlia, defaults", "Kademlia, bucket size 3", "Ours ÷ defaults", "Ours ÷ bucket size 3"}}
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
			b.out.line(line)

			if min(line.Ours, line.KadDefault, line.KadK3) == 0 {
				continue // --systems left one out
			}
			overDefault, overK3 := figure(line.Ours/line.KadDefault), figure(line.Ours/line.KadK3)
			if callers == manyCallers {
				overDefault, overK3 = atLeast(line.Ours/line.KadDefault, c.overDefault), atLeast(line.Ours/line.KadK3, c.overK3)
			}
			table.Add(c.label, strconv.Itoa(callers), figure(line.Ours), figure(line.KadDefault), figure(line.KadK3), overDefault, overK3)
		}
	}
	b.out.table("Operations a second", table)
}

func (b *bench) printCosts(s standings) {
	for _, op := range []string{opGet, opPut} {
		table := markdown.Table{{"System", "Callers", "A second", "Over the rounds", "Median ms", "p99 ms", "CPU µs", "CPU ÷ bare", "Messages", "Bytes", "Failed"}}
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
					overFloor = figure(r.CPU / floor)
				}
				table.Add(c.label, strconv.Itoa(callers), figure(r.Rate), figure(slices.Min(rates))+"–"+figure(slices.Max(rates)),
					figure(r.Median), figure(r.P99), figure(r.CPU), overFloor, figure(r.Messages), figure(r.Bytes), strconv.Itoa(failed))
			}
		}
		b.out.table("Cost of a "+op, table)
	}
}

func (b *bench) printMemory(s standings) {
	table := markdown.Table{{"System", "Node, without storage", "Storage on the heap", "Storage as reported"}}
	for _, c := range b.contenders {
		f := s.footprint(c.name)
		table.Add(c.label, figure(f.Node), figure(f.Storage), figure(f.Buffers))
	}
	b.out.table(fmt.Sprintf("KiB of memory per node, with %s keys", figure(float64(b.keys))), table)

	if own, byDefault, k3 := s.footprint(ours).Node, s.footprint(kadDefault).Node, s.footprint(kadK3).Node; min(own, byDefault, k3) > 0 {
		b.out.paragraph("Without storage, ours ÷ Kademlia's is %s at its defaults and %s at bucket size 3.", atMost(own/byDefault, 1), atMost(own/k3, 1))
	}
}
