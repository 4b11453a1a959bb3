package registry_test

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storetest"
)

func plain(name string) *layout.Layout { return storetest.Layout(name, 0, storepb.Schema_RECORDS, 0) }

func TestOnlyANewerLayoutIsAdopted(t *testing.T) {
	known := registry.New(storetest.Space())
	var notified []uint64
	known.OnNewerLayout(func(c *registry.Collection) error {
		notified = append(notified, c.Layout().Epoch)
		return nil
	})
	older := plain("c")
	newer := storetest.Must(older.Next(nil))
	for _, l := range []*layout.Layout{older, newer, older, newer} {
		storetest.Must(known.AdoptEncoded(l.Encode()))
	}
	storetest.Equal(t, "the stamp", known.Find(older.ID).Layout().Stamp, newer.Stamp)
	storetest.Equal(t, "the epochs notified", notified, []uint64{newer.Epoch})
}

func TestUnusedCollectionsAreForgottenAndHeldOnesKeptCurrent(t *testing.T) {
	const heardOf = 3000
	known := registry.New(storetest.Space())
	held := storetest.Must(known.Adopt(plain("held")))
	for i := range heardOf {
		storetest.Must(known.Adopt(plain(fmt.Sprint(i))))
	}
	runtime.GC()
	if count := len(known.All()); count > heardOf/2 {
		t.Errorf("%d collections are remembered", count)
	}
	storetest.Equal(t, "the first is known", known.Find(plain("0").ID) != nil, false)
	storetest.Equal(t, "the last is known", known.Find(plain(fmt.Sprint(heardOf-1)).ID) != nil, true)

	newer := storetest.Must(held.Layout().Next(nil))
	storetest.Must(known.Adopt(newer))
	storetest.Equal(t, "the stamp of the held one", held.Layout().Stamp, newer.Stamp)
}
