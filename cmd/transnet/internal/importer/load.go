package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

// A Target is the network that rows are loaded into.
type Target interface {
	Space(ctx context.Context) (node.Space, error)
	Collection(ctx context.Context, name string) (node.Collection, error)
	CreateCollection(ctx context.Context, name string, schema node.Schema) (node.Collection, error)
	PutBatch(ctx context.Context, name string, records []node.Record) (node.Ack, error)
}

// A Job describes one import. Its callbacks may be nil, and run on the caller's goroutine.
type Job struct {
	Options
	Collection string
	SkipBad    bool

	// Skipped hears of each bad row once, if SkipBad is set.
	Skipped func(*RowError)
	// Progress hears how many rows are written. The total is 0 while it is not known.
	Progress func(written, total int64)
}

// A Summary says what an import did, even one that failed.
type Summary struct {
	Rows    int64 // good rows read
	Written int64 // of those, the ones that the network acknowledged
	Unsure  bool  // a batch failed, and part of it may have been written
	Skipped int64
	Copies  int // the fewest of any record
	Repeats Repeats
}

// Load imports src. If src can be read twice, as a file can and a pipe cannot, all of it is
// checked before anything is written. Where a key repeats, its last row is kept.
func Load(ctx context.Context, src io.Reader, target Target, job Job) (Summary, error) {
	l := &loader{Job: job, target: target, repeats: repeatCounter{limit: runSize}}
	defer l.repeats.close()
	err := l.run(ctx, src)
	return l.summary, err
}

type loader struct {
	Job
	target  Target
	space   node.Space
	schema  *node.Schema // the collection's, once it exists
	checked bool         // the file has been read through once
	repeats repeatCounter
	summary Summary

	check    func(node.Record) error
	checkFor node.Schema
}

func (l *loader) run(ctx context.Context, src io.Reader) error {
	rewind := rewinder(src)
	rows, err := Open(src, l.Options)
	if err != nil {
		return err
	}
	if err := l.inspectTarget(ctx); err != nil {
		return err
	}
	if rewind != nil {
		if err := l.read(ctx, rows, func(Row) error { return nil }); err != nil {
			return err
		}
		if err := l.create(ctx, rows.Schema()); err != nil {
			return err
		}
		if err := rewind(); err != nil {
			return err
		}
		l.Note = nil // it has heard everything
		if rows, err = Open(src, l.Options); err != nil {
			return err
		}
	}
	return l.write(ctx, rows)
}

func rewinder(src io.Reader) func() error {
	seeker, ok := src.(io.Seeker)
	if !ok {
		return nil
	}
	start, err := seeker.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil
	}
	return func() error {
		_, err := seeker.Seek(start, io.SeekStart)
		return err
	}
}

func (l *loader) inspectTarget(ctx context.Context) (err error) {
	existing, err := l.target.Collection(ctx, l.Collection)
	if err == nil {
		l.schema = &existing.Schema
	} else if !errors.Is(err, node.ErrUnknownCollection) {
		return err
	}
	l.space, err = l.target.Space(ctx)
	return err
}

func (l *loader) create(ctx context.Context, schema node.Schema) error {
	if l.schema != nil {
		return nil
	}
	created, err := l.target.CreateCollection(ctx, l.Collection, schema)
	if err == nil {
		l.schema = &created.Schema
	}
	return err
}

func (l *loader) write(ctx context.Context, rows Reader) error {
	var total int64
	if l.checked {
		total = l.summary.Rows
	}
	out := &pipeline{
		put: func(records []node.Record) (node.Ack, error) {
			if err := ctx.Err(); err != nil {
				return node.Ack{}, err
			}
			return l.target.PutBatch(ctx, l.Collection, records)
		},
		before: func() error { return l.create(ctx, rows.Schema()) },
		after: func(n int, ack node.Ack) {
			if l.summary.Written == 0 || ack.Copies < l.summary.Copies {
				l.summary.Copies = ack.Copies
			}
			if l.summary.Written += int64(n); l.Progress != nil {
				l.Progress(l.summary.Written, total)
			}
		},
	}
	err := l.read(ctx, rows, func(row Row) error { return out.add(l.identity(row.Key), row.Record) })
	if err == nil {
		err = out.flush()
	}
	if failed := out.drain(); err == nil {
		err = failed
	}
	l.summary.Unsure = out.failed
	return err
}

// read hands each good row to use. The first time through it also reports and counts.
func (l *loader) read(ctx context.Context, rows Reader, use func(Row) error) error {
	for ctx.Err() == nil {
		row, err := l.next(rows)
		bad, isBad := errors.AsType[*RowError](err)
		switch {
		case errors.Is(err, io.EOF):
			return l.finishCheck()
		case isBad && l.SkipBad:
			l.skip(bad)
			continue
		case err != nil:
			return err
		case !l.checked:
			l.summary.Rows++
			if err := l.repeats.add(l.identity(row.Key), row.Place); err != nil {
				return err
			}
		}
		if err := use(row); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

func (l *loader) skip(bad *RowError) {
	if l.checked {
		return
	}
	if l.summary.Skipped++; l.Skipped != nil {
		l.Skipped(bad)
	}
}

func (l *loader) finishCheck() (err error) {
	if l.checked {
		return nil
	}
	if l.summary.Rows == 0 && l.summary.Skipped > 0 {
		return invalidf("every row is bad")
	}
	l.checked = true
	l.summary.Repeats, err = l.repeats.count()
	return err
}

// next returns a row that the collection will take.
func (l *loader) next(rows Reader) (Row, error) {
	row, err := rows.Next()
	if err != nil {
		return row, err
	}
	schema := rows.Schema()
	if l.schema != nil {
		if err := l.fits(schema); err != nil {
			return row, err
		}
		schema = *l.schema
	}
	if l.check == nil || !reflect.DeepEqual(schema, l.checkFor) {
		if l.check, err = schema.Checker(l.space, l.Collection); err != nil {
			return row, err
		}
		l.checkFor = schema
	}
	if err := l.check(row.Record); err != nil {
		cause := strings.TrimPrefix(err.Error(), node.ErrInvalid.Error()+": ")
		return row, &RowError{row.Place, errors.New(cause)}
	}
	return row, nil
}

// fits refuses a file of another shape than the existing collection once, not row by row.
func (l *loader) fits(file node.Schema) error {
	if file.Dims != l.schema.Dims {
		return invalidf("collection %q holds %s, but the file gives %s: change --point, or choose another collection with -c",
			l.Collection, shape(l.schema.Dims), shape(file.Dims))
	}
	if l.Geo && !l.schema.Geo {
		return invalidf("collection %q is not geographic: leave out --geo, or choose another collection with -c", l.Collection)
	}
	return nil
}

func shape(dims int) string {
	if dims == 0 {
		return "plain keys"
	}
	return fmt.Sprintf("%d-dimensional points", dims)
}

// identity is equal for keys that name the same record, as 007 and 7 do among integers.
func (l *loader) identity(key []byte) string {
	if l.schema != nil && jsonform.IntegerKeys(*l.schema) {
		return strings.TrimLeft(string(key[:len(key)-1]), "0") + string(key[len(key)-1:])
	}
	return string(key)
}
