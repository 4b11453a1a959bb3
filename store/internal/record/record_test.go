package record_test

import (
	"testing"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/record"
)

func TestCheck(t *testing.T) {
	a, b := []byte("a"), []byte("b")
	for name, test := range map[string]struct {
		records []*storepb.Record
		ok      bool
	}{
		"sorted":        {[]*storepb.Record{{Key: a}, {Key: b}}, true},
		"largest":       {[]*storepb.Record{{Key: a, Value: make([]byte, record.MaxValueSize)}}, true},
		"none":          {nil, false},
		"empty key":     {[]*storepb.Record{{}}, false},
		"repeated":      {[]*storepb.Record{{Key: a}, {Key: a}}, false},
		"out of order":  {[]*storepb.Record{{Key: b}, {Key: a}}, false},
		"long key":      {[]*storepb.Record{{Key: make([]byte, record.MaxStoredKey+1)}}, false},
		"large value":   {[]*storepb.Record{{Key: a, Value: make([]byte, record.MaxValueSize+1)}}, false},
		"large history": {[]*storepb.Record{{Key: a, Writes: make([]uint64, record.MaxValueSize/4)}}, false},
	} {
		if err := record.Check(test.records); (err == nil) != test.ok {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestPageCopiesRecordsUntilItIsFull(t *testing.T) {
	var page record.Page
	reused := &storepb.Record{Key: []byte("a"), Value: make([]byte, record.PageSize/4)}
	for page.Add(reused) {
		reused.Key[0]++
	}
	if got := record.Span(page.Records); !page.Full() || got.From != "a" || page.Next() != "d\x00" {
		t.Errorf("the page spans %v, and the next starts at %q", got, page.Next())
	}
}
