package storetest

import (
	"cmp"
	"context"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/task"
)

// A Handler answers the requests that a test expects, and returns nil for the rest.
// c is the node's copy of the request's collection, or nil if the node has no replica.
type Handler func(ctx context.Context, c *replica.Copy, req *storepb.Request) *storepb.Response

// A Node has what the store's upper packages are built on. Requests about a collection's data go to its Handler.
type Node struct {
	overlay.Peer
	Life         *task.Life
	Ring         *peers.Ring
	Clock        *clock.Clock
	Registry     *registry.Registry
	Caller       *peers.Caller
	Replica      *replica.Replica    // nil until Open
	ProfileTable *peers.ProfileTable // nil until Open, and idle until Introduce
	Handler      Handler             // to be set while no request is on its way

	net    *Network
	opened replica.Config
}

func (n *Node) start() {
	n.Life = task.NewLife()
	n.Ring = peers.NewRing(fakeOverlay{n}, n.net.Space, 0)
	n.Clock = clock.New(n.ID, time.Now)
	n.Registry = registry.New(n.net.Space)
	n.Caller = peers.NewCaller(n.Life, n.Ring, n.Registry, link{n}, link{n})
}

func (n *Node) stop() {
	n.Life.Stop()
	if n.Replica != nil {
		Check(n.net.t, n.Replica.Close())
	}
}

// Open gives the node a replica.
func (n *Node) Open(cfg replica.Config) {
	cfg.Self = n.ID
	n.opened = cfg
	n.Replica = Must(replica.Open(cfg, n.Life, n.Clock, n.Registry))
	n.ProfileTable = peers.NewProfileTable(n.Life, n.Ring, n.Caller, peers.Introspection{
		Profile: func() *storepb.Profile {
			capacity, used := n.Replica.Storage.Space()
			return &storepb.Profile{Host: n.Clock.Writer(), Capacity: capacity, Used: used}
		},
		OtherHolders: n.Replica.OtherHolders,
		Unsettled:    func() bool { return false },
	}, n.Replica.Changed())
}

// Introduce makes a node with a replica start sending its profile to its neighbours.
func (n *Node) Introduce() {
	n.Life.Go(n.ProfileTable.Run)
}

// Crash restarts the node with only what it had synced to its disk, which must be a crashable one.
func (n *Node) Crash() {
	cfg := n.opened
	cfg.FS = cfg.FS.(*vfs.MemFS).CrashClone(vfs.CrashCloneCfg{})
	n.stop()
	n.start()
	n.Open(cfg)
}

// Collection returns the node's collection for a layout, which it adopts.
func (n *Node) Collection(l *layout.Layout) *registry.Collection { return Must(n.Registry.Adopt(l)) }

// Copy returns the node's copy for a layout, which it adopts.
func (n *Node) Copy(l *layout.Layout) *replica.Copy { return Must(n.Replica.CopyOf(n.Collection(l))) }

func (n *Node) handle(ctx context.Context, req *storepb.Request) *storepb.Response {
	if !n.Life.Enter() {
		return storepb.Outcome(storeerr.ErrClosed)
	}
	defer n.Life.Exit()
	switch {
	case req.Ping != nil && n.Replica != nil:
		return &storepb.Response{Room: n.Replica.Storage.RoomIfLittle()}
	case req.Ping != nil:
		return &storepb.Response{}
	case req.Introduce != nil:
		return n.ProfileTable.ServeIntroduce(req.Introduce)
	case req.Neighbours != nil:
		return n.ProfileTable.ServeNeighbours(overlay.ID(req.Neighbours.Asker))
	case req.Holds != nil:
		return &storepb.Response{Held: new(storepb.Held)}
	case req.Relay != nil:
		return n.Caller.ServeRelay(ctx, req.Relay)
	case req.Layout != nil:
		Must(n.Registry.AdoptDescriptor(req.Layout))
	}
	collection := n.Registry.Find(req.Collection)
	if collection == nil || collection.Layout().Stamp < req.Stamp {
		return &storepb.Response{Code: storepb.Code_NEED_DESCRIPTOR}
	}
	resp := n.serve(ctx, collection, req)
	if l := collection.Layout(); l.Stamp > req.Stamp {
		resp.Layout = l.Descriptor
	}
	return resp
}

func (n *Node) serve(ctx context.Context, collection *registry.Collection, req *storepb.Request) *storepb.Response {
	elsewhere := &storepb.Response{Code: storepb.Code_ELSEWHERE}
	if n.Handler == nil {
		return elsewhere
	}
	var c *replica.Copy
	if n.Replica != nil {
		c = Must(n.Replica.CopyOf(collection))
	}
	return cmp.Or(n.Handler(ctx, c, req), elsewhere)
}
