package store

import (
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
	life       *task.Life
	replica    *replica.Replica
	client     *client.Client
	watchers   *watch.Watchers
	names      *catalog.Names
	offers     *catalog.Offers
	loads      *balance.Loads
	losses     *balance.Losses
	roll       *member.Roll
	membership *member.Membership
	upkeep     *handover.Upkeep
	greeter    *repair.Greeter
	server     *server
}

// assemble opens the replica and starts the parts on it. With a fault, they serve no data, and say why.
func assemble(cfg Config, runner *overlay.Runner, network Network, fault error) (*parts, error) {
	life := task.NewLife()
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

	srv := &server{life: life, self: ring.Self, registry: known, replica: local, fault: fault}
	srv.guard = guard{self: ring.Self, space: cfg.Space, gate: cfg.Gate}
	caller := peers.NewCaller(life, ring, known, checkedReplies{loopback{srv}}, checkedReplies{network})
	cl := client.New(life, ring, clk, caller, known, !cfg.NoOwnerCache)
	writer := owner.NewWriter(life, ring, clk, caller, local, cl)
	hub := watch.NewHub(life, ring, writer)
	auditor := repair.NewAuditor(ring.Self, clk, caller, local)
	handovers := handover.NewRunner(life, ring, clk, caller, local, cfg.RepairAfter)
	upkeep := handover.NewUpkeep(handovers)
	names := catalog.NewNames(life, cfg.Space, cl, known)
	keeper := catalog.NewKeeper(life, ring, clk, known, local, cl, writer, handovers)
	offers := catalog.NewOffers(ring, known, local, names)
	greeter := repair.NewGreeter(life, ring, auditor)
	reporter := member.NewReporter(ring, known, local, upkeep, greeter.Agreed)
	roll := member.NewRoll(ring, caller)
	planner := balance.NewPlanner(life, ring, cl, keeper)
	sweeper := &sweep.Sweeper{Ring: ring, Caller: caller, Client: cl, Replica: local, Writer: writer, Handovers: handovers}
	srv.handlers = handlers{
		caller:    caller,
		writer:    writer,
		hub:       hub,
		auditor:   auditor,
		filler:    repair.NewFiller(life, caller),
		handovers: handovers,
		upkeep:    upkeep,
		names:     names,
		keeper:    keeper,
		reporter:  reporter,
		meter:     balance.NewMeter(ring, writer, upkeep),
		planner:   planner,
	}

	life.Go(upkeep.Run)
	life.Go(planner.Run)
	life.Go(greeter.Run)
	life.Every(replica.ReclaimInterval, local.Storage.Reclaim)
	life.Every(replica.ScrubInterval, local.Storage.Scrub)
	life.Every(repair.AuditInterval, auditor.Audit)
	life.Every(catalog.OfferInterval, offers.OfferDue)
	life.Every(watch.Interval, hub.Tend)
	life.Every(watch.Interval, hub.Expire)
	life.Every(sweep.Interval, sweeper.Sweep)
	return &parts{
		life:       life,
		replica:    local,
		client:     cl,
		watchers:   watch.NewWatchers(life, caller, cl),
		names:      names,
		offers:     offers,
		loads:      balance.NewLoads(life, cfg.Space, cl, names),
		losses:     balance.NewLosses(ring, known, cl, roll, offers),
		roll:       roll,
		membership: member.NewMembership(life, ring, roll, local),
		upkeep:     upkeep,
		greeter:    greeter,
		server:     srv,
	}, nil
}

// stop ends the parts' work, which fails with the given reason, and closes the replica.
func (p *parts) stop(reason error) error {
	p.life.StopFor(reason)
	return p.replica.Close()
}
