package store

import (
	"cmp"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/balance"
	"github.com/trans-net/transnet/store/internal/catalog"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/clock"
	"github.com/trans-net/transnet/store/internal/handover"
	"github.com/trans-net/transnet/store/internal/member"
	"github.com/trans-net/transnet/store/internal/owner"
	"github.com/trans-net/transnet/store/internal/peers"
	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/repair"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/sweep"
	"github.com/trans-net/transnet/store/internal/task"
	"github.com/trans-net/transnet/store/internal/watch"
)

// parts are a store's packages, wired together for as long as its disk works.
type parts struct {
	server
	caller       *peers.Caller
	profileTable *peers.ProfileTable
	client       *client.Client
	writer       *owner.Writer
	reader       *owner.Reader
	snapshots    *owner.Snapshots
	hub          *watch.Hub
	watchers     *watch.Watchers
	antiEntropy  *repair.AntiEntropy
	filler       *repair.Filler
	greeter      *repair.Greeter
	handovers    *handover.Runner
	upkeep       *handover.Upkeep
	names        *catalog.Names
	keeper       *catalog.Keeper
	offers       *catalog.Offers
	reporter     *member.Reporter
	roster       *member.Roster
	membership   *member.Membership
	meter        *balance.Meter
	planner      *balance.Planner
	loads        *balance.Loads
	losses       *balance.Losses
}

// assemble opens the replica and starts the parts on it. Given a disk fault, they refuse every request with it.
func assemble(cfg Config, runner *overlay.Runner, network Network, fault error) (*parts, error) {
	life, opened := task.NewLife(), time.Now()
	ring := peers.NewRing(runner, cfg.Space, cfg.Rule)
	clk := clock.New(ring.Self, runner.Now)
	known := registry.New(cfg.Space)
	local, err := replica.Open(replica.Config{
		Self:           ring.Self,
		Dir:            cfg.Dir,
		FS:             cfg.FS,
		Found:          cfg.Found,
		MaxStorage:     cfg.MaxStorage,
		TombstoneGrace: cfg.tombstoneGrace,
	}, life, clk, known)
	if err != nil {
		life.Stop()
		return nil, err
	}

	p := &parts{server: server{life: life, self: ring.Self, registry: known, replica: local, fault: fault}}
	p.serving, p.guard = p, guard{self: ring.Self, space: cfg.Space, gate: cfg.Gate}
	p.caller = peers.NewCaller(life, ring, known, checkedReplies{loopback{&p.server}}, checkedReplies{network})
	p.profileTable = peers.NewProfileTable(life, ring, p.caller, peers.Introspection{
		Profile: func() *storepb.Profile {
			capacity, used := local.Storage.Space()
			used += local.Storage.Reserved() // so that the neighbours send no more meanwhile
			return &storepb.Profile{Zone: cfg.Zone, Host: cmp.Or(cfg.Host, clk.Writer()), Capacity: capacity, Used: used}
		},
		OtherHolders: local.OtherHolders,
		Unsettled:    func() bool { return p.upkeep.Unsettled() },
	}, local.Changed())
	p.client = client.New(life, ring, clk, p.caller, known, !cfg.NoOwnerCache)
	p.writer = owner.NewWriter(life, ring, clk, p.caller, local, p.client)
	p.reader = owner.NewReader(p.writer)
	p.snapshots = owner.NewSnapshots(p.writer)
	p.hub = watch.NewHub(life, ring, p.writer, p.client)
	p.watchers = watch.NewWatchers(life, p.caller, p.client)
	p.antiEntropy = repair.NewAntiEntropy(ring.Self, clk, p.caller, local)
	p.filler = repair.NewFiller(life, p.caller)
	p.greeter = repair.NewGreeter(life, ring, p.antiEntropy)
	p.handovers = handover.NewRunner(life, ring, clk, p.caller, local, p.profileTable, cfg.RepairAfter)
	p.upkeep = handover.NewUpkeep(p.handovers)
	if cfg.Gate != nil {
		p.upkeep.Label = func(id overlay.ID) string { return cfg.Gate.Label(peer.ID(id)) }
	}
	p.names = catalog.NewNames(life, cfg.Space, p.client, known)
	p.keeper = catalog.NewKeeper(life, ring, clk, known, local, p.client, p.writer, p.handovers)
	p.offers = catalog.NewOffers(ring, local, p.names)
	p.reporter = member.NewReporter(ring, known, local, p.upkeep, p.profileTable, cfg.Version, func() bool {
		// In a large ring not all other holders are neighbours, so a wiped node waits for their next audit to find it.
		_, whole := ring.View().Neighbourhood()
		return p.greeter.Agreed() && (whole || !cfg.Returning || !local.Blank() || time.Since(opened) > repair.AuditInterval+peers.Normal)
	})
	p.roster = member.NewRoster(ring, p.caller)
	p.membership = member.NewMembership(life, ring, p.roster, local)
	p.meter = balance.NewMeter(ring, p.writer.Confirmer, p.upkeep)
	p.planner = balance.NewPlanner(life, ring, p.client, p.keeper)
	p.loads = balance.NewLoads(life, ring, p.client, p.names, p.roster)
	p.losses = balance.NewLosses(ring, known, p.client, p.roster, p.offers)
	sweeper := &sweep.Sweeper{Ring: ring, Caller: p.caller, Client: p.client, Replica: local, Writer: p.writer, Handovers: p.handovers}

	life.Go(p.profileTable.Run)
	life.Go(p.upkeep.Run)
	life.Go(p.planner.Run)
	life.Go(p.greeter.Run)
	life.Every(replica.ReclaimInterval, local.Storage.Reclaim)
	life.Every(replica.ScrubInterval, local.Storage.Scrub)
	life.Every(repair.AuditInterval, p.antiEntropy.Audit)
	life.Every(catalog.OfferInterval, p.offers.OfferDue)
	life.Every(watch.Interval, p.hub.Tend)
	life.Every(watch.Interval, p.hub.Expire)
	life.Every(sweep.Interval, sweeper.Sweep)
	return p, nil
}

// stop ends the parts' work, which fails with the given reason, and closes the replica.
func (p *parts) stop(reason error) error {
	p.life.StopFor(reason)
	return p.replica.Close()
}
