// Package wreck reads what is left of a damaged Pebble database, file by file and without its manifest.
// It changes nothing, and calls packages volume and keyspace.
package wreck

import (
	"context"
	"errors"
	"io"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/batchrepr"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/wal"
	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/volume"
)

var log = logging.Logger("transnet/disk")

// An entry is one change to a Pebble key, read from an sstable or a log. It is valid only during its visit.
type entry struct {
	kind       pebble.InternalKeyKind
	sequence   pebble.SeqNum
	key, value []byte // for a range delete, value is the end of the range
}

// Each visits the readable keys and values in a database's folder that no readable delete covers. They come in no
// order, and a key may come several times, with older values too. The slices are valid only during the visit.
func Each(ctx context.Context, files vfs.FS, dir string, visit func(key, value []byte)) error {
	removed := removals{keys: map[string]pebble.SeqNum{}}
	if err := eachEntry(ctx, files, dir, removed.note); err != nil {
		return err
	}
	return eachEntry(ctx, files, dir, func(e entry) {
		if removed.survives(e) {
			visit(e.key, e.value)
		}
	})
}

func eachEntry(ctx context.Context, files vfs.FS, dir string, visit func(entry)) error {
	names, errList := files.List(dir)
	logs, errScan := wal.Scan(wal.Dir{FS: files, Dirname: dir})
	var unread []error
	for _, name := range names {
		if strings.HasSuffix(name, ".sst") && ctx.Err() == nil {
			unread = append(unread, volume.ReadTable(files, files.PathJoin(dir, name), func(r *sstable.Reader) error {
				return errors.Join(eachPoint(r, visit), eachRangeDelete(r, visit))
			}))
		}
	}
	for _, l := range logs {
		unread = append(unread, volume.Try(func() error { return eachInLog(l, visit) }))
	}
	if err := errors.Join(unread...); err != nil {
		log.Infow("some files cannot be read to their end", "dir", dir, "err", err)
	}
	return errors.Join(errList, errScan, ctx.Err())
}

// eachPoint reads an sstable's single-key entries from the front and, if it meets a damaged block, from the back.
func eachPoint(r *sstable.Reader, visit func(entry)) error {
	read := func(backwards bool) error {
		it, err := r.NewIter(sstable.NoTransforms, nil, nil, sstable.AssertNoBlobHandles)
		if err != nil {
			return err
		}
		start, step := it.First, it.Next
		if backwards {
			start, step = it.Last, it.Prev
		}
		for kv := start(); kv != nil; kv = step() {
			if value, _, err := kv.Value(nil); err == nil {
				visit(entry{kv.Kind(), kv.SeqNum(), kv.K.UserKey, value})
			}
		}
		return errors.Join(it.Error(), it.Close())
	}
	if read(false) == nil {
		return nil
	}
	return read(true)
}

func eachRangeDelete(r *sstable.Reader, visit func(entry)) error {
	it, err := r.NewRawRangeDelIter(context.Background(), sstable.NoFragmentTransforms, sstable.NoReadEnv)
	if it == nil || err != nil {
		return err
	}
	defer it.Close()
	span, err := it.First()
	for ; span != nil; span, err = it.Next() {
		visit(entry{pebble.InternalKeyKindRangeDelete, span.LargestSeqNum(), span.Start, span.End})
	}
	return err
}

func eachInLog(l wal.LogicalLog, visit func(entry)) error {
	batches := l.OpenForRead()
	defer batches.Close()
	for {
		next, _, err := batches.NextRecord()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		batch, err := io.ReadAll(next)
		if err != nil {
			return err
		}
		eachInBatch(batch, visit)
	}
}

func eachInBatch(batch []byte, visit func(entry)) {
	header, _ := batchrepr.ReadHeader(batch)
	sequence := header.SeqNum
	for reader := batchrepr.Read(batch); ; {
		kind, key, value, ok, _ := reader.Next()
		if !ok {
			return
		}
		if kind != pebble.InternalKeyKindLogData {
			visit(entry{kind, sequence, key, value})
			sequence++
		}
	}
}

// removals are the deletes in a wreck, which hide older entries in other files.
type removals struct {
	keys   map[string]pebble.SeqNum
	ranges keyspace.Map[sequenceValue]
}

type sequenceValue pebble.SeqNum

func (s sequenceValue) Equal(o sequenceValue) bool { return s == o }

func (r *removals) note(e entry) {
	switch e.kind {
	case pebble.InternalKeyKindDelete, pebble.InternalKeyKindDeleteSized:
		r.keys[string(e.key)] = max(r.keys[string(e.key)], e.sequence)
	case pebble.InternalKeyKindRangeDelete:
		removed := keyspace.Interval{From: string(e.key), To: string(e.value)}
		r.ranges = r.ranges.Update(removed, func(s sequenceValue) sequenceValue { return max(s, sequenceValue(e.sequence)) })
	}
}

// survives reports whether an entry sets a value that was not removed later.
func (r *removals) survives(e entry) bool {
	sets := e.kind == pebble.InternalKeyKindSet || e.kind == pebble.InternalKeyKindSetWithDelete
	_, byRange := r.ranges.At(string(e.key))
	return sets && e.sequence >= max(r.keys[string(e.key)], pebble.SeqNum(byRange))
}
