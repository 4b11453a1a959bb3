// Package catalog gives collections their names. The catalog is itself a collection, of descriptors, so this
// package has three sides: [Names] reads it, the [Keeper] changes the entries that its node owns,
// and [Offers] keep the holders of data in touch with their entries.
// It calls client to read, owner to write, and handover to give a new collection its first holders. It takes no
// callback.
package catalog

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"

	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/store/internal/list"
	"github.com/trans-net/transnet/store/internal/registry"
)

var log = logging.Logger("transnet/store")

// rivalSuffix ends the name under which a collection stays readable after losing its own to another schema.
var rivalSuffix = regexp.MustCompile(`~[0-9a-f]{8}$`)

// IsRivalName reports whether a name is of the kind that only a collection that lost its own can have.
func IsRivalName(name string) bool { return rivalSuffix.MatchString(name) }

// An Entry is a collection of records under the name that reaches it.
type Entry struct {
	Name       string
	Collection *registry.Collection
}

// entriesOf names collections that are in the catalog's order, and leaves out point indexes and what is dropped.
// Several have one name only after an upgrade, or a loss in the catalog. The latest keeps it. Of those that do not
// say when they were made the lowest ID does, which comes first.
func entriesOf(collections []*registry.Collection) (entries []Entry) {
	collections = list.Drop(collections, func(c *registry.Collection) bool {
		return !c.HoldsRecords() || c.Dropped()
	})
	slices.SortStableFunc(collections, func(a, b *registry.Collection) int {
		x, y := a.Layout(), b.Layout()
		return cmp.Or(cmp.Compare(x.Name, y.Name), cmp.Compare(y.Schema.Nonce, x.Schema.Nonce))
	})
	previous := ""
	for _, c := range collections {
		created := c.Layout().Name
		name := created
		if created == previous {
			name = fmt.Sprintf("%s~%08x", created, c.ID>>32)
		}
		entries = append(entries, Entry{name, c})
		previous = created
	}
	return entries
}
