package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
	"github.com/trans-net/transnet/cmd/transnet-bench/internal/report"
	"github.com/trans-net/transnet/internal/markdown"
	"github.com/trans-net/transnet/node"
)

const (
	scanCollection = "scan" // balanced, as collections are by default
	scanValueSize  = 1 << 10
)

// A scanLine has rates in bytes of values a second.
type scanLine struct {
	Case string  `json:"case"`
	Ours float64 `json:"ours"`
	Bare float64 `json:"bare"`
}

// scan times reads of a whole collection, and in turn the same number of bytes over a bare stream on the same hosts.
func (b *bench) scan(ctx context.Context) error {
	b.log.Print("scan: starting")
	t, err := b.startTrial(ctx, contenders[0], false)
	if err != nil {
		return err
	}
	defer t.close()
	ctx, cancel := context.WithTimeout(ctx, setupTimeout)
	defer cancel()
	nodes := t.system.(*transnet).nodes
	records := make([]node.Record, b.scanRecords)
	for i := range records {
		records[i] = node.Record{
			Key:   binary.BigEndian.AppendUint64(nil, uint64(i)),
			Value: load.Value(uint64(i), scanValueSize),
		}
	}
	if err := b.profiled("scan-load", func() error { return b.loadScan(ctx, nodes[0], records) }); err != nil {
		return err
	}

	size := len(records) * scanValueSize
	var scans, floods []float64
	timed := func(rates *[]float64, work func() error) error {
		began := time.Now()
		err := work()
		*rates = append(*rates, float64(size)/time.Since(began).Seconds())
		return err
	}
	var stats node.Stats
	for range 3 * b.rounds {
		err := b.profiled("scan", func() error {
			return timed(&scans, func() error { return scanAll(ctx, nodes[t.anyNode()], records, &stats) })
		})
		if err != nil {
			return err
		}
		if err := timed(&floods, func() error { return t.mesh.flood(ctx, size) }); err != nil {
			return err
		}
	}

	itself := func(x float64) float64 { return x }
	line := scanLine{"scan", load.Median(scans, itself), load.Median(floods, itself)}
	b.out.Line(line)
	b.out.Table("Scan of 1 KiB values", markdown.Table{
		{"Records", "Nodes visited", "Scan, MB/s", "Bare stream, MB/s", "Scan ÷ stream"},
		{
			report.Figure(float64(len(records))), fmt.Sprint(len(stats.Visited)),
			report.Figure(line.Ours / 1e6), report.Figure(line.Bare / 1e6), report.Figure(line.Ours / line.Bare),
		},
	})
	return nil
}

func (b *bench) loadScan(ctx context.Context, n *node.Node, records []node.Record) error {
	b.log.Printf("scan: loading %d records", len(records))
	for batch := range slices.Chunk(records, 1000) {
		_, err := n.PutBatch(ctx, scanCollection, batch)
		for errors.Is(err, node.ErrUnavailable) && ctx.Err() == nil {
			b.log.Printf("scan: repeating a batch: %v", err)
			_, err = n.PutBatch(ctx, scanCollection, batch)
		}
		if err != nil {
			return err
		}
	}
	b.log.Print("scan: balancing")
	return n.Rebalance(ctx, scanCollection)
}

func scanAll(ctx context.Context, n *node.Node, want []node.Record, stats *node.Stats) error {
	for record, err := range n.Range(ctx, scanCollection, node.Span{}, node.WithStats(stats)) {
		if err != nil {
			return err
		}
		if len(want) == 0 || !bytes.Equal(record.Key, want[0].Key) || !bytes.Equal(record.Value, want[0].Value) {
			return fmt.Errorf("%w at key %x of a scan", load.ErrWrong, record.Key)
		}
		want = want[1:]
	}
	if len(want) > 0 {
		return fmt.Errorf("%w: a scan ended %d records early", load.ErrWrong, len(want))
	}
	return nil
}
