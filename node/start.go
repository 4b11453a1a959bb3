package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/trans-net/transnet/internal/diskerr"
	"github.com/trans-net/transnet/node/internal/datadir"
	"github.com/trans-net/transnet/node/internal/machine"
	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
	"github.com/trans-net/transnet/store"
)

// Start opens the data directory, listens, and returns while the node joins in the background.
// Data calls wait for the join, and WaitReady does so explicitly. The node outlives ctx, until Close.
func Start(ctx context.Context, cfg Config) (*Node, error) {
	if _, err := cfg.check(); err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	cfg.Heartbeat = cmp.Or(cfg.Heartbeat, DefaultHeartbeat)
	cfg.RepairAfter = cmp.Or(cfg.RepairAfter, DefaultRepairAfter)
	cfg.Resolver = cmp.Or(cfg.Resolver, madns.DefaultResolver)
	if cfg.wallClock == nil {
		cfg.wallClock = time.Now
	}
	n := &Node{cfg: cfg, ready: make(chan struct{}), done: make(chan struct{})}
	n.handlers.byProtocol = map[string]*handler{}
	n.ctx, n.cancel = context.WithCancelCause(context.Background())
	if err := n.open(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	n.tasks.Go(n.keepBootstrapping)
	n.tasks.Go(n.becomeReady)
	n.tasks.Go(n.followRing)
	n.tasks.Go(n.followLedger)
	context.AfterFunc(n.ctx, func() { _ = n.Close() }) // for a node that stops itself; Close keeps its error
	return n, nil
}

func (n *Node) open() (err error) {
	if n.dir, n.state, err = datadir.Open(n.cfg.DataDir); errors.Is(err, datadir.ErrLocked) {
		return fmt.Errorf("data directory %s is %w: %w; stop that one, or use another directory", n.cfg.DataDir, ErrInUse, err)
	} else if err != nil {
		return n.dirError(err)
	}
	if err := n.chooseNetwork(); err != nil {
		return err
	}
	if err := n.openLedger(); err != nil {
		return err
	}
	if err := n.recallKind(); err != nil {
		return err
	}
	n.cfg.Zone, n.cfg.HostName = cmp.Or(n.cfg.Zone, n.state.Zone), cmp.Or(n.cfg.HostName, n.state.Host)
	n.state.Zone, n.state.Host = n.cfg.Zone, n.cfg.HostName
	if len(n.cfg.Bootstrap) == 0 && !n.cfg.Found {
		n.cfg.Bootstrap = n.cfg.dialable(n.ledgerFile.bootstrap)
	}
	addrs, err := n.cfg.check() // again, with what the data directory has added
	if err != nil {
		return err
	}
	n.onlyKey = n.state.Role == datadir.New && n.dir.HasIdentity()
	if err := n.openHost(addrs); err != nil {
		return err
	}
	if n.wire, err = protocol.New(n.host.Host, n.space); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	n.wire.UseResolver(n.cfg.Resolver)
	remembered := n.loadPeers()
	// Every node of a network can then be given the same list, the first one included.
	n.bootstrap.init(slices.DeleteFunc(addrs.bootstrap, func(addr ma.Multiaddr) bool {
		_, id := peer.SplitAddr(addr)
		return id == n.ID()
	}))
	if err := n.checkFounding(len(n.bootstrap.addrs) > 0); err != nil {
		return err
	}
	if err := n.enrol(); err != nil {
		return err
	}
	role, err := n.chooseRole(len(remembered) > 0)
	if err != nil {
		return err
	}
	if n.gate.Undecided() && (role == datadir.Founding || n.hasAuthority()) {
		if err := n.admitSelf(); err != nil {
			return err
		}
	}
	n.chooseNetworkID(role, len(remembered) > 0)
	n.noteCopy()
	if err := n.setRole(role); err != nil {
		return err
	}
	n.wire.Observe(observer{n})
	n.wire.Guard(n.gate)
	return n.openRing(remembered)
}

// dirError blames the Config, unless the disk is at fault and a later start may succeed.
func (n *Node) dirError(err error) error {
	if diskerr.Of(err) != diskerr.None {
		return fmt.Errorf("data directory %s: %w", n.cfg.DataDir, err)
	}
	if n.cfg.DataDir == "" {
		return fmt.Errorf("%w: a node without a data directory: %w", ErrInvalid, err)
	}
	return fmt.Errorf("%w: data directory %s: %w", ErrInvalid, n.cfg.DataDir, err)
}

// chooseNetwork settles the name and the symbol count between the Config and the data directory.
func (n *Node) chooseNetwork() (err error) {
	cfg, state := &n.cfg, &n.state
	cfg.Network = cmp.Or(cfg.Network, state.Network, DefaultNetwork)
	cfg.Symbols = cmp.Or(cfg.Symbols, state.Symbols, DefaultSymbols)
	if state.Committed() && (cfg.Network != state.Network || cfg.Symbols != state.Symbols) {
		return n.dirError(fmt.Errorf("it belongs to network %q with %d symbols, not %q with %d; use another directory for another network",
			state.Network, state.Symbols, cfg.Network, cfg.Symbols))
	}
	if n.space, err = overlay.NewSpace(cfg.Network, cfg.Symbols); err != nil {
		return n.dirError(err)
	}
	state.Network, state.Symbols = cfg.Network, cfg.Symbols
	return nil
}

func (n *Node) openHost(addrs addresses) error {
	cfg := &n.cfg
	if cfg.Host != nil {
		n.host = underlay.Borrow(cfg.Host)
	} else {
		key, err := n.identity()
		if err != nil {
			return n.dirError(err)
		}
		n.host, err = underlay.NewHost(underlay.HostConfig{
			Key: key, Listen: addrs.listen, Optional: len(cfg.Listen) == 0 || slices.Equal(cfg.Listen, DefaultListen()),
			Announce: addrs.announce, SwarmKey: cfg.SwarmKey, UPnP: cfg.UPnP, Resolver: cfg.Resolver, Metrics: cfg.Metrics,
			Gate: n.gate,
		})
		if errors.Is(err, ErrInUse) {
			return err
		} else if err != nil {
			return fmt.Errorf("%w: %w", ErrInvalid, err)
		}
	}
	if n.state.PeerID != "" && n.state.PeerID != n.ID() {
		return n.dirError(fmt.Errorf("it belongs to peer %s, and this node's key is that of %s", n.state.PeerID, n.ID()))
	}
	n.state.PeerID = n.ID()
	return nil
}

// chooseRole decides whether the node founds a network, joins one, or returns to one.
func (n *Node) chooseRole(remembers bool) (datadir.Role, error) {
	role, hasBootstrap := n.state.Role, len(n.bootstrap.addrs) > 0
	switch {
	case hasBootstrap && role == datadir.New:
		return datadir.Joining, nil
	case hasBootstrap || remembers:
		return cmp.Or(role, datadir.Joining), nil
	case n.isClient():
		return role, fmt.Errorf("%w: a client needs a bootstrap address", ErrInvalid)
	case role == datadir.New:
		return datadir.Founding, nil
	case role == datadir.Joining || role == datadir.Client:
		return role, n.dirError(errors.New("its node is not yet a member of the network that it set out to join, and knows no peer there; " +
			"give a bootstrap address, or use a new directory to found a network"))
	}
	return role, nil
}

func (n *Node) openRing(remembered []overlay.ID) (err error) {
	role := n.role()
	member := (role == datadir.Founding || role == datadir.Member) && !n.isClient()
	if member {
		n.entered.Do(func() {})
	}
	n.ring = overlay.Start(overlay.Config{
		Space: n.space, Self: overlay.ID(n.ID()), Rule: n.cfg.Routing, Seed: rand.Uint64(),
		Heartbeat: n.cfg.Heartbeat, Found: member && !n.loneCopy, Client: !member,
		Remembered: remembered, Clock: n.cfg.wallClock, ExactLinks: n.cfg.ExactLinks,
	}, n.wire)
	n.grantClock.ring.Store(n.ring)
	n.ring.GiveUp(givenUp(n.saved)...)
	if n.reach, err = underlay.Watch(n.host, n.wire, n.tablePeers, n.isClient); err != nil {
		return err
	}

	n.store, err = store.Open(store.Config{
		Dir: n.dir.StorePath(), Space: n.space, Rule: n.cfg.Routing, Found: role == datadir.Founding,
		Returning: role == datadir.Member, RepairAfter: max(n.cfg.RepairAfter, 0),
		MaxStorage: n.cfg.MaxStorage, NoOwnerCache: n.cfg.NoOwnerCache, Gate: n.gate,
		Zone: n.cfg.Zone, Host: machine.Tag(n.cfg.Network, n.cfg.HostName), Version: n.cfg.Version, FS: n.cfg.files,
	}, n.ring, n.wire)
	if err != nil {
		return fmt.Errorf("opening the store: %w", err)
	}
	if role == datadir.Founding {
		if err := n.setRole(datadir.Member); err != nil {
			return err
		}
	}
	// Only now, or the ring would list a node that holds up its fellows' writes for as long as its database opens.
	n.started = time.Now()
	if !n.loneCopy {
		n.wire.ServeStore(n.store)
	}
	n.wire.ServeMessages(n.receive)
	n.wire.ServeRing(copyRing{n.ring, n})
	n.metrics, err = newMetrics(n)
	return err
}
