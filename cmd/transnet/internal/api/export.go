package api

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"reflect"
	"strings"
	"sync"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

func (h *handler) export(c *call) error {
	r, setAside, all := c.read(c.collection()), c.flag("set_aside"), c.flag("all")
	if all && (setAside || c.values.Has("collection")) {
		c.refuse("all", errors.New("goes with neither a collection nor set_aside"))
	}
	if err := c.done(); err != nil {
		return err
	}
	if !setAside && !r.Partial && !r.Stale {
		return h.exportSnapshot(c, r, all)
	}
	if all {
		collections, err := h.node.Collections(c.ctx, r.options()...)
		if err != nil {
			return err
		}
		return r.exportAll(c, h.node, collections)
	}
	var schema *node.Schema
	if found, err := h.node.Collection(c.ctx, r.Collection); err == nil {
		schema = &found.Schema
	} else if !setAside && (errors.Is(err, node.ErrUnknownCollection) || !r.Partial) {
		return err
	}
	if setAside { // these records can outlive their collection, so SetAside decides whether the name is known
		return r.export(c, h.node.SetAside(r.Collection), schema)
	}
	return r.export(c, h.node.Range(c.ctx, r.Collection, node.Span{}, r.options()...), schema)
}

// A source is what an export reads: a snapshot or, for a partial or stale export, the node itself.
type source interface {
	Range(context.Context, string, node.Span, ...node.ReadOption) iter.Seq2[node.Record, error]
}

func (h *handler) exportSnapshot(c *call, r *read, all bool) error {
	var names []string
	if !all {
		names = append(names, r.Collection)
	}
	snapshot, err := h.node.Snapshot(c.ctx, names...)
	if err != nil {
		return err
	}
	defer snapshot.Close()
	if all {
		return r.exportAll(c, snapshot, snapshot.Collections())
	}
	return r.export(c, snapshot.Range(c.ctx, r.Collection, node.Span{}, r.options()...), &snapshot.Collections()[0].Schema)
}

// export streams the records of one collection between a first and a last line. The schema is nil if it is not known.
func (r *read) export(c *call, records iter.Seq2[node.Record, error], schema *node.Schema) error {
	first := jsonform.Record{Export: jsonform.ExportVersion}
	var onEachLine *jsonform.Schema
	if schema != nil {
		first.Schema = new(jsonform.FromSchema(*schema))
		if !reflect.DeepEqual(*schema, node.Schema{Strict: true}) { // a fragment without a schema gets this default
			onEachLine = first.Schema
		}
	}
	return stream(c, func(emit func(jsonform.Record) error) error {
		defer r.report(&c.end)
		// The first line waits for a record, so that a scan which cannot begin gets its own HTTP status.
		begin := sync.OnceValue(func() error {
			c.end.Count-- // the line is no record
			c.end.Export = first.Export
			return emit(first)
		})
		for record, err := range records {
			if err != nil {
				return err
			}
			line := exported(record)
			line.Schema = onEachLine
			if err := cmp.Or(begin(), emit(line)); err != nil {
				return err
			}
		}
		return begin()
	})
}

// exportAll says how many collections follow, and then heads the records of each with its name and schema.
func (r *read) exportAll(c *call, from source, collections []node.Collection) error {
	return stream(c, func(emit func(jsonform.Record) error) error {
		emitHeading := func(line jsonform.Record) error {
			c.end.Count-- // the line is no record
			return emit(line)
		}
		c.end.Complete, c.end.Stale = !r.stats.Incomplete, r.stats.Stale // so far, from listing the collections
		if err := emitHeading(jsonform.Record{Collections: new(len(collections))}); err != nil {
			return err
		}
		for _, collection := range collections {
			heading := jsonform.Record{
				Collection: restorableName(collection),
				Schema:     new(jsonform.FromSchema(collection.Schema)),
			}
			if err := emitHeading(heading); err != nil {
				return err
			}
			records := from.Range(c.ctx, collection.Name, node.Span{}, r.options()...)
			if err := forEach(records, func(record node.Record) error { return emit(exported(record)) }); err != nil {
				return err
			}
			c.end.Complete, c.end.Stale = c.end.Complete && !r.stats.Incomplete, c.end.Stale || r.stats.Stale
		}
		return nil
	})
}

// restorableName gives a collection that lost its name to a rival a name that import can create: name~id becomes
// name-id.
func restorableName(c node.Collection) string {
	if c.Rival == "" {
		return c.Name
	}
	suffix := "-" + strings.TrimPrefix(c.Name, c.Rival+"~")
	return strings.ToValidUTF8(c.Rival[:min(len(c.Rival), node.MaxNameSize-len(suffix))], "") + suffix
}

// exported leaves out the version, which a restore cannot keep, so that equal data gives equal exports.
func exported(r node.Record) jsonform.Record {
	r.Version = ""
	return jsonform.FromRecord(r, false)
}
