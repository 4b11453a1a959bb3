package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/internal/routerdata"
	"github.com/trans-net/transnet/node"
)

// A Target is the network that rows are loaded into.
type Target interface {
	Space(ctx context.Context) (node.Space, error)
	Collection(ctx context.Context, name string) (node.Collection, error)
	DroppedSchema(ctx context.Context, name string) (node.Schema, error)
	CreateCollection(ctx context.Context, name string, schema node.Schema) (node.Collection, error)
	PutBatch(ctx context.Context, name string, records []node.Record) (node.Ack, error)
	// Scan visits the records from a key on, in key order, until visit returns an error.
	Scan(ctx context.Context, name string, from []byte, visit func(node.Record) error) error
}

// The values of [Job.Repeated].
const keepFirst, keepLast = "first", "last"

// A Job describes one import. Its callbacks may be nil, and run one at a time.
type Job struct {
	Options
	Scratch    string // the folder for working files, or empty for the temporary one
	Collection string
	Chosen     bool   // the user named Collection, and so wants no other from an export of all
	As         string // if set, the collection to write to in place of Collection
	Repeated   string // which row of a key to keep; if empty, rows of one key must be equal
	Overwrite  bool   // an export, or rows keyed by number, may change the values that are there
	SkipBad    bool
	NewTTL     bool // the target gives every record a new expiry time, so none has expired

	// Skipped is called once for each bad row, if SkipBad is set.
	Skipped func(*RowError)
	// Progress is called after each batch that is written.
	Progress func(written, total int64)
}

// A Summary says what an import did, even one that failed.
type Summary struct {
	Rows      int64 // good rows read
	Written   int64 // of those, the ones that the network acknowledged
	Unsure    bool  // a batch failed, and part of it may have been written
	Skipped   int64
	Expired   int64 // good rows that were not written because they have expired
	Unchanged int64 // good rows that were not written because the collection already has them
	Copies    int   // the fewest copies that any record got
	Repeats   Repeats
	Created   []node.Creation

	Archive     bool     // the file is an export of all collections
	Collections []string // the collections imported from such a file
}

// A loader checks the rows of one collection in a first pass, and writes them in a second.
type loader struct {
	Job
	target  Target
	space   node.Space
	exists  bool
	schema  node.Schema             // the collection's, or the one that it will get
	how     node.Creation           // says whether schema is inherited from a dropped collection
	accepts func(node.Record) error // says whether a record fits schema
	axes    *axisCheck              // nil unless the points are geographic
	summary *Summary                // of the whole file

	rows            int64 // the number of good rows
	keys            keySort
	least, greatest []byte // the span of the file's keys
	omitted         []byte // a bit for each row, which is set if the row is not to be written
}

// check reads all the rows, and refuses them if writing them would fail or lose something.
func (l *loader) check(ctx context.Context, rows Reader) error {
	defer l.keys.close()
	if err := l.inspectTarget(ctx, rows); err != nil {
		return err
	}
	skipped := l.summary.Skipped
	err := l.read(ctx, rows, l.skip, func(row Row) error {
		l.rows, l.summary.Rows = l.rows+1, l.summary.Rows+1
		if l.rows/8 == int64(len(l.omitted)) {
			l.omitted = append(l.omitted, 0)
		}
		if l.hasExpired(row) {
			l.summary.Expired++
			l.omit(l.rows)
			return nil
		}
		return l.addKey(row)
	})
	if err := cmp.Or(err, l.axes.verdict(), l.chooseSchema(rows)); err != nil {
		return err
	}
	if l.rows == 0 && l.summary.Skipped > skipped {
		return invalidf("every row is bad")
	}
	// A user who names the key columns means to update those keys. An export or --row-keys could overwrite newer values
	// by accident, so compare their rows with what is stored.
	if _, restores := rows.(*export); (restores || l.RowKeys) && !l.Overwrite && l.exists && l.greatest != nil {
		if err := l.addStoredKeys(ctx); err != nil {
			return err
		}
	}
	return l.chooseRows(ctx)
}

func (l *loader) inspectTarget(ctx context.Context, rows Reader) (err error) {
	existing, err := l.target.Collection(ctx, l.Collection)
	if err != nil && !errors.Is(err, node.ErrUnknownCollection) {
		return err
	}
	l.exists, l.schema = err == nil, existing.Schema
	// A restored collection must answer as the original did.
	original := rows.Schema()
	original.Available = original.Available || routerdata.IsCollection(l.Collection) // older exports may not say so
	if l.summary.Archive && l.exists && !reflect.DeepEqual(jsonform.FromSchema(l.schema), jsonform.FromSchema(original)) {
		return fmt.Errorf("%w: %q", node.ErrExists, l.Collection)
	}
	if _, restores := rows.(*export); !l.exists && !restores {
		if l.schema, err = l.target.DroppedSchema(ctx, l.Collection); err != nil && !errors.Is(err, node.ErrUnknownCollection) {
			return err
		}
		l.how.Inherited = err == nil
	}
	l.space, err = l.target.Space(ctx)
	return err
}

// chooseSchema settles the schema that rows must fit, and that a new collection gets.
func (l *loader) chooseSchema(rows Reader) (err error) {
	if wanted := rows.Schema(); !l.exists && !l.how.Inherited && !reflect.DeepEqual(wanted, l.schema) {
		l.schema, l.accepts = wanted, nil
	}
	if l.accepts == nil {
		l.accepts, err = l.schema.Checker(l.space, l.Collection)
	}
	return err
}

func (l *loader) create(ctx context.Context) (err error) {
	if l.exists {
		return nil
	}
	if l.how.Collection, err = l.target.CreateCollection(ctx, l.Collection, l.schema); err == nil {
		l.exists, l.summary.Created = true, append(l.summary.Created, l.how)
	}
	return err
}

func (l *loader) write(ctx context.Context, rows Reader) error {
	var counting sync.Mutex
	out := newPipeline(ctx, func(records []node.Record) error {
		ack, err := l.target.PutBatch(ctx, l.Collection, records)
		counting.Lock()
		defer counting.Unlock()
		s := l.summary
		if err != nil {
			s.Unsure = true
			return err
		}
		s.Written, s.Copies = s.Written+int64(len(records)), min(cmp.Or(s.Copies, ack.Copies), ack.Copies)
		if l.Progress != nil {
			l.Progress(s.Written, s.Rows-s.Repeats.Rows-s.Unchanged-s.Expired)
		}
		return nil
	})
	sorted := &sorter{limit: sorterSize, out: out.add}
	var number int64
	err := l.read(ctx, rows, func(*RowError) {}, func(row Row) error {
		switch number++; {
		case number > l.rows:
			return errChanged
		case l.omits(number):
			return nil
		case l.hasExpired(row): // since the check
			counting.Lock()
			defer counting.Unlock()
			l.summary.Expired++
			return nil
		}
		return sorted.add(row.Record)
	})
	if err == nil && number < l.rows {
		err = errChanged
	}
	if err == nil {
		err = sorted.shrinkTo(0)
	}
	if err == nil {
		out.flush()
	}
	return cmp.Or(err, out.group.Wait())
}

var errChanged = errors.New("the file has changed since it was checked")

// read hands each good row to use, and each bad one to skip if that is allowed.
func (l *loader) read(ctx context.Context, rows Reader, skip func(*RowError), use func(Row) error) error {
	for ctx.Err() == nil {
		row, err := l.next(rows)
		switch bad, isBad := errors.AsType[*RowError](err); {
		case errors.Is(err, io.EOF):
			return nil
		case isBad && l.SkipBad:
			skip(bad)
		case err != nil:
			return err
		default:
			if err := use(row); err != nil {
				return err
			}
		}
	}
	return context.Cause(ctx)
}

func (l *loader) hasExpired(row Row) bool {
	return !l.NewTTL && !row.Expires.IsZero() && !row.Expires.After(time.Now())
}

func (l *loader) skip(bad *RowError) {
	if l.summary.Skipped++; l.Skipped != nil {
		l.Skipped(bad)
	}
}

// next returns a row that the collection will take.
func (l *loader) next(rows Reader) (Row, error) {
	row, err := rows.Next()
	if err == nil {
		err = l.chooseSchema(rows)
	}
	if err == nil && l.how.Inherited && l.rows == 0 {
		err = l.tryDropped(rows, row)
	}
	if err == nil {
		err = l.fits(rows.Schema())
	}
	if err == nil && l.schema.Geo {
		err = l.checkAxes(rows, row)
	}
	if err != nil {
		return row, err
	}
	if err := l.accepts(row.Record); err != nil {
		if l.how.Inherited && !l.exists {
			err = fmt.Errorf("%w (by the dropped collection's schema; `collection create` chooses another)", err)
		}
		return row, &RowError{row.Place, errors.New(causeOf(err))}
	}
	return row, nil
}

// tryDropped gives up the dropped collection's schema if the first row does not fit it.
func (l *loader) tryDropped(rows Reader, first Row) error {
	if unfit := cmp.Or(l.accepts(first.Record), l.fits(rows.Schema())); unfit != nil {
		l.how = node.Creation{NotInherited: causeOf(unfit)}
	}
	return l.chooseSchema(rows)
}

func causeOf(err error) string { return strings.TrimPrefix(err.Error(), node.ErrInvalid.Error()+": ") }

func (l *loader) checkAxes(rows Reader, row Row) error {
	if l.axes == nil {
		l.axes = &axisCheck{columns: rows.PointColumns()}
		if err := l.axes.checkNames(); err != nil {
			return err
		}
	}
	if err := l.axes.take(row.Point); err != nil {
		return &RowError{row.Place, err}
	}
	return nil
}

// fits refuses the whole file, rather than each row, if its dimensions or --geo do not match the collection's schema.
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
