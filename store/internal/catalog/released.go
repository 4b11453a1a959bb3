package catalog

import (
	"slices"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
)

// HideSealed fits the answer to a scan of the catalog to a reader that cannot open sealed descriptors.
// It is refused a name that has one, and its lists leave those out.
func HideSealed(space overlay.Space, scan *storepb.Scan, resp *storepb.Response) *storepb.Response {
	i := slices.IndexFunc(resp.Records, layout.IsSealed)
	if i < 0 || scan.Read.GetSealed() || scan.Read.GetForwarded() {
		return resp
	}
	l, err := layout.Decode(space, resp.Records[i].Value)
	if err == nil && keyspace.FromProto(scan.Interval) == layout.CatalogInterval(space, l.Name) {
		return storepb.Refuse(storepb.Code_INVALID,
			"%q has been dropped or is of a later kind: upgrade this node to use that name", l.Name)
	}
	resp.Records = slices.DeleteFunc(resp.Records, layout.IsSealed)
	return resp
}
