package wanbench

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/testenv"
)

const (
	loadedValueBytes = 10_000
	batchRecords     = 200
)

// A dataset is some collections that have the same keys.
type dataset struct {
	collections []string
	keys        []string // in order
}

// writeAt returns a put of a new key, at a fraction of the way through a collection.
func (d dataset) writeAt(collection int, fraction float64, value []byte) write {
	neighbour := d.keys[int(fraction*float64(len(d.keys)))]
	return write{
		collection: d.collections[collection%len(d.collections)],
		key:        neighbour + "-" + rand.Text()[:8],
		value:      value,
	}
}

func incompressible(size int) []byte {
	value := make([]byte, size)
	_, _ = rand.Read(value)
	return value
}

// loadRandom fills collections with so many bytes in all, and leaves them balanced and settled.
func (l *lab) loadRandom(nodes []*node, size, collections int) dataset {
	var d dataset
	for i := range size / collections / loadedValueBytes {
		d.keys = append(d.keys, fmt.Sprintf("k%06d", i))
	}
	for i := range collections {
		d.collections = append(d.collections, fmt.Sprint("load", i))
	}
	noError(l.b, l.within(setUpLimit, func(ctx context.Context) error {
		var loaders errgroup.Group
		for i, collection := range d.collections {
			loaders.Go(func() error { return putRandom(ctx, nodes[i%len(nodes)], collection, d.keys) })
		}
		return loaders.Wait()
	}))
	l.balance(nodes, d.collections...)
	return d
}

func putRandom(ctx context.Context, through *node, collection string, keys []string) error {
	type record struct {
		Key   string `json:"key"`
		Value []byte `json:"value_base64"`
	}
	for batch := range slices.Chunk(keys, batchRecords) {
		var body bytes.Buffer
		for _, key := range batch {
			_ = json.NewEncoder(&body).Encode(record{key, incompressible(loadedValueBytes)})
		}
		_, err := through.call(ctx, http.MethodPost, "/v1/records?collection="+collection, body.Bytes())
		if err != nil {
			return err
		}
	}
	return nil
}

// balance leaves the planners nothing to do, sooner than they would get there by themselves.
func (l *lab) balance(nodes []*node, collections ...string) {
	noError(l.b, l.within(setUpLimit, func(ctx context.Context) error {
		var movers errgroup.Group
		for _, collection := range collections {
			movers.Go(func() error { return nodes[0].transnet(ctx, "collection", "rebalance", collection) })
		}
		return movers.Wait()
	}))
	l.mustSettle(nodes, 3*time.Second)
}

// zipcodes is a real file of some 42,000 small rows.
type zipcodes struct {
	dataset
	path    string
	content []byte
}

const (
	zipCollection   = "zips"
	pointCollection = "places"
)

func readZipcodes(b *testing.B) zipcodes {
	dir := os.Getenv("TRANSNET_TESTDATA")
	path := filepath.Join(dir, "zipcodes.csv")
	content, err := os.ReadFile(path)
	if dir == "" || err != nil {
		testenv.Lacking(b, "set TRANSNET_TESTDATA to a folder with zipcodes.csv")
	}
	var keys []string
	for row := range strings.Lines(string(content)) {
		key, _, _ := strings.Cut(row, ",")
		keys = append(keys, key)
	}
	keys = keys[1:] // the header
	slices.Sort(keys)
	return zipcodes{dataset{[]string{zipCollection}, slices.Compact(keys)}, path, content}
}

func (z zipcodes) importKeys(ctx context.Context, through *node) error {
	return through.transnet(ctx, "import", z.path, "-c", zipCollection, "--key", "zip_code")
}

func (z zipcodes) importPoints(ctx context.Context, through *node) error {
	return through.transnet(ctx, "import", z.path, "-c", pointCollection, "--key", "zip_code",
		"--point", "latitude,longitude", "--geo")
}

func (z zipcodes) scan(ctx context.Context, through *node) error {
	return through.scan(ctx, zipCollection, len(z.keys))
}

// loadZipcodes imports the file as keys through the first node, and leaves it balanced and settled.
func (l *lab) loadZipcodes(z zipcodes) {
	noError(l.b, l.within(setUpLimit, func(ctx context.Context) error { return z.importKeys(ctx, l.nodes[0]) }))
	l.balance(l.nodes, zipCollection)
}
