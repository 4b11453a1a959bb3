package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime"
	"runtime/pprof"
	"time"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
	"github.com/trans-net/transnet/cmd/transnet-bench/internal/report"
	"github.com/trans-net/transnet/internal/markdown"
	"github.com/trans-net/transnet/internal/wait"
)

const (
	soakStages    = 6
	keysPerCaller = 16
)

type soakStage struct {
	Rate       float64 `json:"per_second"`
	P99        float64 `json:"p99_ms"`
	Failed     int     `json:"failed"`
	Goroutines int     `json:"goroutines"`
	footprint
}

type soakLine struct {
	Case    string      `json:"case"`
	Callers int         `json:"callers"`
	Stages  []soakStage `json:"stages"`
}

// soakTest keeps many callers reading and overwriting. It fails on a wrong or stale answer, and
// on a goroutine that outlives the nodes.
func (b *bench) soakTest(ctx context.Context) error {
	b.log.Printf("soak: %d callers for %v", b.soakCallers, b.soak)
	goroutines := runtime.NumGoroutine()
	stages, err := b.runSoak(ctx)
	if err != nil {
		return err
	}

	table := markdown.Table{{
		"After", "Operations a second", "p99 ms", "Failed", "Goroutines",
		"KiB per node, without storage", "Storage as reported",
	}}
	for i, s := range stages {
		table.Add((b.soak * time.Duration(i+1) / soakStages).Round(time.Millisecond).String(),
			report.Figure(s.Rate), report.Figure(s.P99), fmt.Sprint(s.Failed),
			report.Figure(float64(s.Goroutines)), report.Figure(s.Node), report.Figure(s.Buffers))
	}
	b.out.Line(soakLine{"soak", b.soakCallers, stages})
	b.out.Table(fmt.Sprintf("Load of %d callers, three gets to a put", b.soakCallers), table)

	if err := b.awaitGoroutines(ctx, goroutines); err != nil {
		return err
	}
	b.out.Paragraph("No answer was wrong, and no goroutine outlived the nodes. Memory after the last stage ÷ after the second is %s.",
		report.Figure(stages[soakStages-1].Node/stages[1].Node))
	return nil
}

func (b *bench) runSoak(ctx context.Context) ([]soakStage, error) {
	registers := make([][keysPerCaller]register, b.soakCallers)
	before := readMemory()
	t, err := b.startTrial(ctx, contenders[0], false)
	if err != nil {
		return nil, err
	}
	defer t.close()

	var stages []soakStage
	for range soakStages {
		var done load.Tally
		err := b.profiled("soak", func() (err error) {
			done, err = load.Drive(ctx, b.soakCallers, b.soak/soakStages, func(ctx context.Context, caller int) error {
				r := &registers[caller][rand.IntN(keysPerCaller)]
				if r.acknowledged == 0 || rand.IntN(4) == 0 {
					return r.write(ctx, t)
				}
				return r.read(ctx, t)
			})
			return err
		})
		if err != nil {
			return nil, err
		}
		stage := soakStage{Rate: done.Rate(), P99: done.PercentileMillis(99), Failed: done.Failed}
		stage.Goroutines, stage.footprint = runtime.NumGoroutine(), t.footprint(before)
		stages = append(stages, stage)
	}
	return stages, b.saveHeapProfile("soak")
}

// A register is a key that only one caller uses, so that caller knows what a read may return.
type register struct {
	key          uint64
	sent         uint64 // the number of the last write
	acknowledged uint64 // below sent if that write failed
}

func (r *register) value(write uint64) []byte {
	value := load.Value(r.key+write, valueSize)
	binary.BigEndian.PutUint64(value, write)
	return value
}

func (r *register) write(ctx context.Context, t *trial) error {
	if r.sent == 0 || r.acknowledged < r.sent { // a failed write may still take effect later, so move to a new key
		*r = register{key: rand.Uint64N(keySpace)}
	}
	r.sent++
	err := t.put(ctx, t.anyNode(), r.key, r.value(r.sent))
	if err == nil {
		r.acknowledged = r.sent
	}
	return err
}

func (r *register) read(ctx context.Context, t *trial) error {
	got, err := t.get(ctx, t.anyNode(), r.key)
	if err == nil && !bytes.Equal(got, r.value(r.acknowledged)) && !bytes.Equal(got, r.value(r.sent)) {
		return fmt.Errorf("%w: key %d should hold write %d, and starts %.8x", load.ErrWrong, r.key, r.acknowledged, got)
	}
	return err
}

// awaitGoroutines gives the goroutines of closed hosts a moment to return.
func (b *bench) awaitGoroutines(ctx context.Context, most int) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	for runtime.NumGoroutine() > most {
		if wait.For(ctx, 50*time.Millisecond) != nil {
			_ = pprof.Lookup("goroutine").WriteTo(b.log.Writer(), 1)
			return fmt.Errorf("%d goroutines outlived the nodes", runtime.NumGoroutine()-most)
		}
	}
	return nil
}
