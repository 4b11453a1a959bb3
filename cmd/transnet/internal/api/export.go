package api

import (
	"cmp"
	"errors"
	"iter"
	"reflect"
	"strings"
	"sync"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/node"
)

func (h *handler) export(c *call) error {
	r, setAside, all := c.read(), c.flag("set_aside"), c.flag("all")
	if all && (setAside || c.values.Has("collection")) {
		c.refuse("all", errors.New("goes with neither a collection nor set_aside"))
	}
	if err := c.done(); err != nil {
		return err
	}
	if all {
		return h.exportAll(c, r.tolerance)
	}
	records := h.node.Range(c.ctx, r.collection, node.Span{}, r.options()...)
	if setAside {
		records = h.node.SetAside(r.collection)
	}
	var schema *node.Schema
	switch found, err := h.node.Collection(c.ctx, r.collection); {
	case err == nil:
		schema = &found.Schema
	case setAside: // which has its own word on a name that is unknown
	case errors.Is(err, node.ErrUnknownCollection), !r.partial:
		return err
	}
	return r.export(c, records, schema)
}

// export streams the records of one collection between a first and a last line. The schema is nil if it is not known.
func (r *read) export(c *call, records iter.Seq2[node.Record, error], schema *node.Schema) error {
	first := jsonform.Record{Export: jsonform.ExportVersion}
	var onEachLine *jsonform.Schema
	if schema != nil {
		first.Schema = new(jsonform.FromSchema(*schema))
		if !reflect.ValueOf(*schema).IsZero() {
			onEachLine = first.Schema
		}
	}
	return stream(c, func(emit func(jsonform.Record) error, end *End) error {
		defer r.report(end)
		// The first line waits for a record, so that a scan which cannot begin gets its own HTTP status.
		begin := sync.OnceValue(func() error {
			end.Count-- // the line is no record
			end.Export = first.Export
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
func (h *handler) exportAll(c *call, t tolerance) error {
	listing := &read{tolerance: t}
	collections, err := h.node.Collections(c.ctx, listing.options()...)
	if err != nil {
		return err
	}
	return stream(c, func(emit func(jsonform.Record) error, end *End) error {
		emitHeading := func(line jsonform.Record) error {
			end.Count-- // the line is no record
			return emit(line)
		}
		end.Complete, end.Stale = !listing.stats.Incomplete, listing.stats.Stale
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
			r := &read{tolerance: t}
			for record, err := range h.node.Range(c.ctx, collection.Name, node.Span{}, r.options()...) {
				if err == nil {
					err = emit(exported(record))
				}
				if err != nil {
					return err
				}
			}
			end.Complete, end.Stale = end.Complete && !r.stats.Incomplete, end.Stale || r.stats.Stale
		}
		return nil
	})
}

// restorableName renames a collection that lost its name to a rival, since none can be created under such a one.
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
