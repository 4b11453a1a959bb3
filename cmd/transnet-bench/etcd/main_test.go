package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
)

func TestBothSystemsRunEveryCase(t *testing.T) {
	var stdout strings.Builder
	disk := t.TempDir()
	b, err := parse(strings.Fields("--json --keys 200 --rounds 1 --duration 40ms --dir "+disk), &stdout, t.Output())
	if err == nil {
		err = b.run(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	lines := json.NewDecoder(strings.NewReader(stdout.String()))
	for _, w := range workloads {
		var got line
		if err := lines.Decode(&got); err != nil || got.Case != w.name || min(got.Ours, got.Etcd) <= 0 {
			t.Errorf("%v has %+v, %v", w, got, err)
		}
	}
	if left, _ := os.ReadDir(disk); len(left) > 0 {
		t.Errorf("left %v on the disk", left)
	}
}

// forgetful acknowledges every write, and has the same value for every key.
type forgetful struct{ system }

func (forgetful) get(context.Context, string, string) ([]byte, string, error) {
	return firstValue(-1), "", nil
}
func (forgetful) getStale(context.Context, string) ([]byte, error) { return nil, nil }
func (forgetful) put(context.Context, string, []byte) error        { return nil }

func (forgetful) scan(context.Context, string, string, func(_, _ []byte)) error { return nil }
func (forgetful) swap(context.Context, string, string, []byte) (string, error)  { return "", nil }

func TestEveryCaseCatchesAWrongAnswer(t *testing.T) {
	b := &bench{keys: 200, duration: time.Millisecond}
	for _, w := range workloads {
		if _, err := b.measure(t.Context(), forgetful{}, w); !errors.Is(err, load.ErrWrong) {
			t.Errorf("%v gave %v", w, err)
		}
	}
}

func TestBadFlagsAreRefusedByName(t *testing.T) {
	for args, want := range map[string]string{"--keys 5": "--keys", "--rounds 0": "--rounds", "--cases fly": `"fly"`} {
		if _, err := parse(strings.Fields(args), io.Discard, io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v", args, err)
		}
	}
}
