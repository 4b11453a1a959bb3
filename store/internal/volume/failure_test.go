package volume

import (
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

func TestErrorsOfDamageQuoteNoKey(t *testing.T) {
	const key = "sesame"
	f, err := vfs.NewMem().Create("table", vfs.WriteCategoryUnspecified)
	must(t, err)
	table := sstable.NewWriter(objstorageprovider.NewFileWritable(f), sstable.WriterOptions{})
	must(t, table.Set([]byte(key+"2"), nil))
	disorder := table.Set([]byte(key+"1"), nil)
	_ = table.Close() // it fails likewise
	if disorder == nil || !strings.Contains(disorder.Error(), key) {
		t.Fatalf("Pebble's own error for keys out of order is %v", disorder)
	}
	fatal := newFailure()
	pebbleLogger{fatal}.Fatalf("keys out of order: %s", pebble.DefaultComparer.FormatKey([]byte(key)))

	for want, err := range map[string]error{
		"increasing order": withoutKeys(disorder),
		"out of order":     fatal.Err(),
		"must be added":    Try(func() error { panic(disorder) }),
	} {
		if text := err.Error(); strings.Contains(text, key) || !strings.Contains(text, want) {
			t.Errorf("got %q, want %q and no key", text, want)
		}
	}
}
