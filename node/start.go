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
	"github.com/trans-net/transnet/node/internal/doctor"
	"github.com/trans-net/transnet/node/internal/grants"
	"github.com/trans-net/transnet/node/internal/incident"
	"github.com/trans-net/transnet/node/internal/joining"
	"github.com/trans-net/transnet/node/internal/machine"
	"github.com/trans-net/transnet/node/internal/membership"
	"github.com/trans-net/transnet/node/internal/metrics"
	"github.com/trans-net/transnet/node/internal/stack"
	"github.com/trans-net/transnet/node/internal/underlay"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol"
	"github.com/trans-net/transnet/store"
)

// Start opens the data directory, listens, and returns while the node joins in the background.
// Reads and writes wait for the join, and so does WaitReady. The node runs until Close, even if ctx ends.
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
	n := &Node{cfg: cfg, done: make(chan struct{})}
	n.stack = &stack.Stack{Client: cfg.Client, Heartbeat: cfg.Heartbeat, DirName: cfg.DataDir}
	n.authority.Stack, n.messenger = n.stack, &messenger{node: n, byProtocol: map[string]*handler{}}
	n.ctx, n.cancel = context.WithCancelCause(context.Background())
	s := &starter{Node: n, clock: grants.NewClock(cfg.wallClock)}
	if err := s.open(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	n.tasks.Go(func() { n.joiner.Run(n.ctx) })
	n.tasks.Go(func() { n.member.BecomeReady(n.ctx, len(n.joiner.Addrs) > 0 || s.onlyKey) })
	n.tasks.Go(func() { n.member.Run(n.ctx) })
	n.tasks.Go(func() { n.grants.Run(n.ctx, n.cancel) })
	context.AfterFunc(n.ctx, func() { _ = n.Close() }) // for a node that stops itself; a later Close returns the error
	return n, nil
}

// A starter takes a node from its Config and its data directory to the point where it can serve.
type starter struct {
	*Node
	state   datadir.State // as read from disk, plus what the start has added
	clock   *grants.Clock
	onlyKey bool // the data directory had only an identity key, so a ring may still know the node
}

func (s *starter) open() (err error) {
	if s.stack.Dir, s.state, err = datadir.Open(s.cfg.DataDir); errors.Is(err, datadir.ErrLocked) {
		return fmt.Errorf("data directory %s is %w: %w; stop that one, or use another directory", s.cfg.DataDir, ErrInUse, err)
	} else if err != nil {
		return s.dirError(err)
	}
	if err := s.chooseNetwork(); err != nil {
		return err
	}
	if err := s.openLedger(); err != nil {
		return err
	}
	if err := s.recallKind(); err != nil {
		return err
	}
	s.stack.Private = len(s.cfg.SwarmKey) > 0
	s.cfg.Zone, s.cfg.HostName = cmp.Or(s.cfg.Zone, s.state.Zone), cmp.Or(s.cfg.HostName, s.state.Host)
	s.state.Zone, s.state.Host = s.cfg.Zone, s.cfg.HostName
	if len(s.cfg.Bootstrap) == 0 && !s.cfg.Found {
		s.cfg.Bootstrap = s.cfg.dialable(s.grants.Bootstrap)
	}
	addrs, err := s.cfg.check() // again, with what the data directory has added
	if err != nil {
		return err
	}
	s.onlyKey = s.state.Role == datadir.New && s.stack.Dir.HasIdentity()
	if err := s.openHost(addrs); err != nil {
		return err
	}
	if s.stack.Wire, err = protocol.New(s.stack.Host.Host, s.space); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	s.stack.Wire.UseResolver(s.cfg.Resolver)
	// Ignoring its own address lets every node of a network have the same bootstrap list, the first included.
	s.assemble(slices.DeleteFunc(addrs.bootstrap, func(addr ma.Multiaddr) bool {
		_, id := peer.SplitAddr(addr)
		return id == s.ID()
	}))
	remembered := s.member.LoadPeers()
	if err := s.checkFounding(len(s.joiner.Addrs) > 0); err != nil {
		return err
	}
	if err := s.enrol(); err != nil {
		return err
	}
	role, err := s.chooseRole(len(remembered) > 0)
	if err != nil {
		return err
	}
	if s.stack.Gate.Undecided() && (role == datadir.Founding || s.authority.has()) {
		if err := s.admitSelf(); err != nil {
			return err
		}
	}
	s.member.ChooseNetworkID(role, len(remembered) > 0)
	s.member.NoteCopy()
	if err := s.member.SetRole(role); err != nil {
		return err
	}
	s.stack.Wire.Observe(observer{s.Node})
	s.stack.Wire.Guard(s.stack.Gate)
	return s.openRing(remembered)
}

// assemble makes the parts that work across the stack, once the node has its identity.
func (s *starter) assemble(bootstrap []ma.Multiaddr) {
	incidents, waiting := new(incident.Journals), &WaitingError{Command: "transnet admit " + s.ID().String()}
	if s.cfg.Client {
		waiting.Command += " --role writer" // a member's grant would allow more than a client needs
	}
	s.member = membership.New(s.stack, s.state, s.keepSwarmKey)
	s.joiner = joining.New(s.stack, joining.Config{
		Addrs: bootstrap, Resolver: s.cfg.Resolver, Incidents: incidents, Clock: s.clock,
		Admission: waiting.advice(), Waiting: waiting, OnGreeted: s.member.EnterRing,
	})
	s.doctor = &doctor.Doctor{Stack: s.stack, Joiner: s.joiner, Member: s.member, Incidents: incidents, Ready: s.Ready}
}

// dirError makes a data directory's error an ErrInvalid, unless the disk is at fault and a later start may succeed.
func (s *starter) dirError(err error) error {
	if diskerr.Of(err) != diskerr.None {
		return fmt.Errorf("data directory %s: %w", s.cfg.DataDir, err)
	}
	if s.cfg.DataDir == "" {
		return fmt.Errorf("%w: a node without a data directory: %w", ErrInvalid, err)
	}
	return fmt.Errorf("%w: data directory %s: %w", ErrInvalid, s.cfg.DataDir, err)
}

// chooseNetwork takes the network's name and symbol count from the Config or the data directory, which must agree.
func (s *starter) chooseNetwork() (err error) {
	cfg, state := &s.cfg, &s.state
	cfg.Network = cmp.Or(cfg.Network, state.Network, DefaultNetwork)
	cfg.Symbols = cmp.Or(cfg.Symbols, state.Symbols, DefaultSymbols)
	if state.Committed() && (cfg.Network != state.Network || cfg.Symbols != state.Symbols) {
		return s.dirError(fmt.Errorf("it belongs to network %q with %d symbols, not %q with %d; use another directory for another network",
			state.Network, state.Symbols, cfg.Network, cfg.Symbols))
	}
	if s.space, err = overlay.NewSpace(cfg.Network, cfg.Symbols); err != nil {
		return s.dirError(err)
	}
	state.Network, state.Symbols = cfg.Network, cfg.Symbols
	return nil
}

func (s *starter) openHost(addrs addresses) error {
	cfg := &s.cfg
	if cfg.Host != nil {
		s.stack.Host = underlay.Borrow(cfg.Host)
	} else {
		key, err := s.identity()
		if err != nil {
			return s.dirError(err)
		}
		s.stack.Host, err = underlay.NewHost(underlay.HostConfig{
			Key: key, Listen: addrs.listen, Optional: len(cfg.Listen) == 0 || slices.Equal(cfg.Listen, DefaultListen()),
			Announce: addrs.announce, SwarmKey: cfg.SwarmKey, UPnP: cfg.UPnP, Resolver: cfg.Resolver, Metrics: cfg.Metrics,
			Gate: s.stack.Gate,
		})
		if errors.Is(err, ErrInUse) {
			return err
		} else if err != nil {
			return fmt.Errorf("%w: %w", ErrInvalid, err)
		}
	}
	if s.state.PeerID != "" && s.state.PeerID != s.ID() {
		return s.dirError(fmt.Errorf("it belongs to peer %s, and this node's key is that of %s", s.state.PeerID, s.ID()))
	}
	s.state.PeerID = s.ID()
	return nil
}

// chooseRole decides whether the node founds a network, joins one, or returns to one.
func (s *starter) chooseRole(remembers bool) (datadir.Role, error) {
	role, hasBootstrap := s.state.Role, len(s.joiner.Addrs) > 0
	switch {
	case hasBootstrap && role == datadir.New:
		return datadir.Joining, nil
	case hasBootstrap || remembers:
		return cmp.Or(role, datadir.Joining), nil
	case s.stack.IsClient():
		return role, fmt.Errorf("%w: a client needs a bootstrap address", ErrInvalid)
	case role == datadir.New:
		return datadir.Founding, nil
	case role == datadir.Joining || role == datadir.Client:
		return role, s.dirError(errors.New("its node is not yet a member of the network that it set out to join, and knows no peer there; " +
			"give a bootstrap address, or use a new directory to found a network"))
	}
	return role, nil
}

func (s *starter) openRing(remembered []overlay.ID) (err error) {
	role := s.member.Role()
	s.member.StartRing(overlay.Config{
		Space: s.space, Self: overlay.ID(s.ID()), Rule: s.cfg.Routing, Seed: rand.Uint64(), Heartbeat: s.cfg.Heartbeat,
		Remembered: remembered, Clock: s.cfg.wallClock, ExactLinks: s.cfg.ExactLinks,
	})
	s.clock.Follow(s.stack.Ring)
	if s.stack.Reach, err = underlay.Watch(s.stack.Host, s.stack.Wire, s.stack.TablePeers, s.stack.IsClient); err != nil {
		return err
	}

	s.stack.Store, err = store.Open(store.Config{
		Dir: s.stack.Dir.StorePath(), Space: s.space, Rule: s.cfg.Routing, Found: role == datadir.Founding,
		Returning: role == datadir.Member, RepairAfter: max(s.cfg.RepairAfter, 0),
		MaxStorage: s.cfg.MaxStorage, NoOwnerCache: s.cfg.NoOwnerCache, Gate: s.stack.Gate,
		Zone: s.cfg.Zone, Host: machine.Tag(s.cfg.Network, s.cfg.HostName), Version: s.cfg.Version, FS: s.cfg.files,
	}, s.stack.Ring, s.stack.Wire)
	if err != nil {
		return fmt.Errorf("opening the store: %w", err)
	}
	if role == datadir.Founding {
		if err := s.member.SetRole(datadir.Member); err != nil {
			return err
		}
	}
	// Serve only once the store is open, or the ring would list this node early and other holders' writes would wait.
	s.stack.Started = time.Now()
	if !s.member.LoneCopy {
		s.stack.Wire.ServeStore(s.stack.Store)
	}
	s.stack.Wire.ServeMessages(s.messenger.receive)
	s.stack.Wire.ServeRing(s.member.RingForProtocol())
	s.metrics, err = metrics.Register(s.cfg.Metrics, func() *metrics.Snapshot { return snapshotOf(s.Node) })
	return err
}
