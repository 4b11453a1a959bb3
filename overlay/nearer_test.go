package overlay_test

import (
	"slices"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

type roundTrips func(a, b overlay.ID) time.Duration

// pairHash is the same both ways.
func pairHash(a, b overlay.ID) uint64 { return xxhash.Sum64String(string(min(a, b) + max(a, b))) }

// growDelayed builds a ring on slow links, and gives it time to measure them.
func growDelayed(t *testing.T, seed uint64, size int, trips roundTrips, noise float64, exact bool) *world {
	w := newWorld(t, 20, seed)
	w.RoundTrip, w.Noise, w.ExactLinks, w.Refuse = trips, noise, exact, seed%2 == 1
	w.found()
	for range size - 1 {
		w.Join(w.newID(), w.pick(w.Members()).ID)
		w.Run(100 * time.Millisecond)
	}
	w.ringWithin(time.Minute)
	w.Run(sim.MeasuringBeats * second)
	w.linksWithin(time.Minute)
	return w
}

// meanLookup adds up the round trips on the paths, and so leaves out any wait for a connection.
func (w *world) meanLookup() time.Duration {
	const count = 400
	var sum time.Duration
	for range count {
		route, _ := w.lookup(w.pick(w.Members()), overlay.Position(w.Rand.Uint64N(w.Space.Size())), overlay.Hybrid)
		for i := 1; i < len(route.Path); i++ {
			sum += w.RoundTrip(route.Path[i-1].ID, route.Path[i].ID)
		}
	}
	return sum / count
}

func (w *world) linksAreExact() bool {
	defer func(was bool) { w.ExactLinks = was }(w.ExactLinks)
	w.ExactLinks = true
	return w.CheckLinks(w.Nodes()) == nil
}

func TestNearLinksShortenLookups(t *testing.T) {
	if testing.Short() {
		t.Skip("needs a ring that is much larger than the neighbour lists")
	}
	trips := sim.World().RoundTrip
	exact, near := growDelayed(t, 1, 200, trips, 0.1, true), growDelayed(t, 1, 200, trips, 0.1, false)
	if !exact.linksAreExact() || near.linksAreExact() {
		t.Error("the links do not follow the setting")
	}
	if slow, quick := exact.meanLookup(), near.meanLookup(); quick > slow*4/5 {
		t.Errorf("a lookup takes %v on exact links, and %v on near ones", slow, quick)
	}
}

func TestEvenLinksStayExact(t *testing.T) {
	for name, trips := range map[string]roundTrips{
		"a LAN":       func(a, b overlay.ID) time.Duration { return time.Duration(200+pairHash(a, b)%2000) * time.Microsecond },
		"equally far": func(overlay.ID, overlay.ID) time.Duration { return 80 * time.Millisecond },
	} {
		if w := growDelayed(t, 2, 60, trips, 0.2, false); !w.linksAreExact() {
			t.Errorf("%s: some link is not the owner of a transposition", name)
		}
	}
}

func TestLookupsStayRightWhateverTheRoundTrips(t *testing.T) {
	cities := sim.World().RoundTrip
	for name, c := range map[string]struct {
		trips roundTrips
		noise float64
	}{
		"noisy": {cities, 1.5},
		// No coordinates fit these, and most triangles have a side that is longer than the other two.
		"arbitrary": {func(a, b overlay.ID) time.Duration { return time.Millisecond << (pairHash(a, b) % 9) }, 0.1},
	} {
		t.Run(name, func(t *testing.T) {
			seeds(t, 2, func(t *testing.T, seed uint64) {
				w := growDelayed(t, seed, 70, c.trips, c.noise, false)
				w.checkLookups(w.Members(), 100)
				for round := range 4 {
					w.pick(w.Members()).Leave()
					w.pick(w.Members()).Kill()
					w.Join(w.newID(), w.pick(w.Members()).ID)
					w.ringWithin(time.Minute)
					w.checkLookups(w.Members(), 10*round) // before the links to those that went are mended
				}
				w.linksWithin(5 * time.Minute)
				w.checkLookups(w.Members(), 100)
			})
		})
	}
}

func TestMeasuringAddsLittleIdleTraffic(t *testing.T) {
	var sent []int
	for _, exact := range []bool{true, false} {
		w, count := growDelayed(t, 3, 60, sim.World().RoundTrip, 0.5, exact), 0
		w.Run(time.Minute)
		w.OnSend = func(_, _ overlay.ID, _ *overlay.Message) { count++ }
		w.Run(2 * time.Minute)
		sent = append(sent, count)
	}
	if slices.Max(sent) > sent[0]*5/4 {
		t.Errorf("nodes sent %d messages with exact links, and %d with near ones", sent[0], sent[1])
	}
}
