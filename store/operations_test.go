package store_test

import (
	"reflect"
	"testing"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store"
)

func relayed(to overlay.ID, req *storepb.Request) *storepb.Request {
	return &storepb.Request{Relay: &storepb.Relay{To: []byte(to), Request: req}}
}

func TestEveryOperationHasARow(t *testing.T) {
	for field := range reflect.TypeFor[storepb.Request]().Fields() {
		isMessage := field.IsExported() && field.Type.Kind() == reflect.Pointer
		if !isMessage || field.Name == "Layout" || field.Name == "Locate" || field.Name == "Forward" || field.Name == "Relay" {
			continue
		}
		req := new(storepb.Request)
		reflect.ValueOf(req).Elem().FieldByIndex(field.Index).Set(reflect.New(field.Type.Elem()))
		// Relaying adds to the depth only of a request that has a row.
		if depth := store.TraitsOf(relayed("x", req)).Depth; depth < 1 || depth > storepb.MaxDepth {
			t.Errorf("%s has no row, or too deep a one: its relayed form has depth %d", field.Name, depth)
		}
	}
}

// Nodes must agree on depths, or their limits could deadlock. So a change here needs a new version of the protocol.
func TestTraitsAreStable(t *testing.T) {
	type request = storepb.Request
	// With its key and overhead, the first is the largest record that is not bulky.
	small := []*storepb.Record{{Key: []byte("k"), Value: make([]byte, 32<<10-65)}}
	large := []*storepb.Record{{Key: []byte("k"), Value: make([]byte, 32<<10-64)}}
	for name, want := range map[string]struct {
		req   *request
		depth int
		bulk  bool
	}{
		"get":                  {&request{Get: &storepb.Get{}}, 2, false},
		"scan":                 {&request{Collection: 1, Scan: &storepb.Scan{}}, 2, true},
		"catalog scan":         {&request{Scan: &storepb.Scan{}}, 2, false},
		"write":                {&request{Write: &storepb.Write{Records: small}}, 2, false},
		"large write":          {&request{Write: &storepb.Write{Records: large}}, 2, true},
		"points":               {&request{Write: &storepb.Write{Records: small, Points: true}}, 4, false},
		"large points":         {&request{Write: &storepb.Write{Records: large, Points: true}}, 4, true},
		"entries":              {&request{Write: &storepb.Write{Records: small, Versioned: true}}, 2, false},
		"large entries":        {&request{Write: &storepb.Write{Records: large, Versioned: true}}, 2, true},
		"replicate":            {&request{Replicate: &storepb.Records{Records: small}}, 0, false},
		"large replicate":      {&request{Replicate: &storepb.Records{Records: large}}, 0, true},
		"indexed":              {&request{Indexed: &storepb.Records{Records: large}}, 0, false},
		"measure":              {&request{Measure: &storepb.Measure{}}, 2, false},
		"measure with samples": {&request{Measure: &storepb.Measure{Grain: 1}}, 2, true},
		"prepare":              {&request{Prepare: &storepb.Prepare{}}, 0, false},
		"release":              {&request{Release: &storepb.Prepare{}}, 0, false},
		"commit":               {&request{Commit: &storepb.Commit{}}, 0, false},
		"compare":              {&request{Compare: &storepb.Compare{}}, 0, false},
		"fetch":                {&request{Fetch: &storepb.Fetch{}}, 0, true},
		"merge":                {&request{Merge: &storepb.Records{}}, 0, true},
		"establish":            {&request{Establish: &storepb.Establish{}}, 2, false},
		"accept a loss":        {&request{Establish: &storepb.Establish{AcceptLoss: true}}, 2, false},
		"audit":                {&request{Audit: &storepb.Audit{}}, 0, false},
		"create":               {&request{Create: &storepb.Create{}}, 4, false},
		"offer":                {&request{Offer: &storepb.Offer{}}, 4, false},
		"rebalance":            {&request{Rebalance: &storepb.Rebalance{}}, 4, false},
		"ping":                 {&request{Ping: &storepb.Ping{}}, 0, false},
		"describe":             {&request{Describe: &storepb.Describe{}}, 0, false},
	} {
		for relays, req := range []*request{want.req, relayed("x", want.req)} {
			traits := storepb.Traits{Depth: want.depth + relays, Bulk: want.bulk}
			if got := store.TraitsOf(req); got != traits {
				t.Errorf("%s, relayed %d times: got %+v, want %+v", name, relays, got, traits)
			}
		}
	}
}
