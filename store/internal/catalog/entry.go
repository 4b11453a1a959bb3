// Package catalog gives collections their names. The catalog is itself a collection, of descriptors. [Names] reads it,
// the [Keeper] changes the entries that its node owns, and [Offers] keep the holders of data in touch with their
// entries. The package calls client to read, owner to write, and handover to give a new collection its first holders.
// It takes no callback.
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

// IsRivalName reports whether a name has the suffix that is reserved for a collection which has lost its own name.
func IsRivalName(name string) bool { return rivalSuffix.MatchString(name) }

// An Entry is a collection of records under the name that reaches it.
type Entry struct {
	Name       string
	Collection *registry.Collection
}

// entriesOf names collections that are in the catalog's order, and leaves out point indexes and dropped collections.
// Several share a name only after an upgrade, or a loss in the catalog. The latest keeps it or, among those without a
// time of creation, the one with the lowest ID. The others get a suffix.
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
