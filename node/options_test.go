package node_test

import (
	"iter"
	"slices"
	"testing"
	"time"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

func failureOf(records iter.Seq2[node.Record, error]) (err error) {
	for _, err = range records {
	}
	return err
}

// wantOnly requires a method to refuse, by name, each option that it does not take.
func wantOnly[O any](t *testing.T, method string, options map[string]O, call func(O) error, takes ...string) {
	t.Helper()
	for name, option := range options {
		if !slices.Contains(takes, name) {
			wantError(t, call(option), node.ErrInvalid, name+" does not apply to "+method)
		}
	}
}

func TestOptionsThatWouldBeIgnoredAreRefused(t *testing.T) {
	t.Parallel()
	n, ctx := startNetwork(t, testnet.Options{Nodes: 1, InMemory: true}).Nodes[0], patient(t)
	key, at := []byte("k"), []float64{1}
	must(n.CreateCollection(ctx, "c", node.Schema{Strict: true}))
	version := must(n.Put(ctx, "c", key, []byte("kept"))).Version
	must(n.Put(ctx, "p", key, nil, node.At(at...)))

	writes := map[string]node.WriteOption{
		"TTL": node.TTL(time.Hour), "MinCopies": node.MinCopies(1), "At": node.At(1),
		"IfAbsent": node.IfAbsent(), "IfVersion": node.IfVersion(version),
	}
	wantOnly(t, "PutBatch", writes, func(o node.WriteOption) error {
		return errorOf(n.PutBatch(ctx, "c", []node.Record{{Key: key}}, o))
	}, "TTL", "MinCopies", "IfAbsent", "IfVersion")
	wantOnly(t, "Delete", writes, func(o node.WriteOption) error { return errorOf(n.Delete(ctx, "c", key, o)) },
		"MinCopies", "IfVersion")
	wantOnly(t, "DeleteSpan", writes, func(o node.WriteOption) error {
		return errorOf(n.DeleteSpan(ctx, "c", node.Span{Prefix: key}, o))
	}, "MinCopies")
	wantOnly(t, "DropCollection", writes, func(o node.WriteOption) error { return n.DropCollection(ctx, "c", o) }, "MinCopies")

	reads := map[string]node.ReadOption{
		"Limit": node.Limit(0), "Reverse": node.Reverse(), "KeysOnly": node.KeysOnly(),
		"Partial": node.Partial(), "Stale": node.Stale(), "WithStats": node.WithStats(new(node.Stats)),
	}
	for method, c := range map[string]struct {
		call  func(node.ReadOption) error
		takes []string
	}{
		"Get":         {func(o node.ReadOption) error { return errorOf(n.Get(ctx, "c", key, o)) }, []string{"KeysOnly"}},
		"Range":       {func(o node.ReadOption) error { return failureOf(n.Range(ctx, "c", node.Span{}, o)) }, []string{"KeysOnly", "Limit", "Reverse"}},
		"Box":         {func(o node.ReadOption) error { return failureOf(n.Box(ctx, "p", at, at, o)) }, []string{"KeysOnly", "Limit"}},
		"Near":        {func(o node.ReadOption) error { return errorOf(n.Near(ctx, "p", at, 1, o)) }, []string{"KeysOnly"}},
		"Within":      {func(o node.ReadOption) error { return errorOf(n.Within(ctx, "p", at, 1, o)) }, []string{"KeysOnly", "Limit"}},
		"Collections": {func(o node.ReadOption) error { return errorOf(n.Collections(ctx, o)) }, nil},
	} {
		takes := slices.Concat(c.takes, []string{"Partial", "Stale", "WithStats"})
		wantOnly(t, method, reads, c.call, takes...)
		for _, name := range takes {
			noError(t, c.call(reads[name]))
		}
		wantError(t, c.call(nil), node.ErrInvalid, "nil")
	}

	for cause, opts := range map[string][]node.WriteOption{
		"TTL is 0s":      {node.TTL(0)},
		"TTL is -1s":     {node.TTL(-time.Second), node.TTL(time.Hour)},
		"copies, not 0":  {node.MinCopies(0)},
		"copies, not 4":  {node.MinCopies(4)},
		"no coordinates": {node.At()},
		"not a version":  {node.IfVersion(""), node.IfVersion(version)},
		"two versions":   {node.IfVersion("f" + version[1:]), node.IfVersion(version)},
		"one condition":  {node.IfAbsent(), node.IfVersion(version)},
		"nil":            {nil},
	} {
		wantError(t, errorOf(n.Put(ctx, "c", key, nil, opts...)), node.ErrInvalid, cause)
	}
	wantError(t, errorOf(n.PutBatch(ctx, "c", nil, node.IfAbsent())), node.ErrInvalid, "one key, not 0")
	wantError(t, failureOf(n.Range(ctx, "c", node.Span{}, node.Limit(-1))), node.ErrInvalid, "negative")
	wantError(t, errorOf(n.DeleteSpan(ctx, "c", node.Span{From: key, To: []byte("")})), node.ErrInvalid, `"to" is empty`)
	wantValue(t, n, "k", "kept")
}
