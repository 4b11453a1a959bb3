package web

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"testing"

	"github.com/chromedp/chromedp"
)

func TestSimulatorPage(t *testing.T) {
	url := startSimulator(t)
	b := openTab(t, url)
	b.await("#route .verdict", "by the hybrid rule") // it opens on a network with a lookup drawn

	lookUp := func(n network, node, key, routing string) int {
		t.Helper()
		b.set("#lookup", "key", key)
		b.set("#lookup", "routing", routing)
		b.click("#lookup .primary")
		b.await("#route .verdict", routing)
		return b.expectRoute(ask[lookupAnswer](t, url, "lookup", lookupRequest{nodeRequest{n, node}, key, routing}).Route)
	}
	opening := network{Symbols: 10, Nodes: 300, Neighbours: 2, Seed: 1, Scheme: "b", KeysPerPermutation: 1}
	asker := ask[ringAnswer](t, url, "ring", ringRequest{opening}).Members[200]
	b.clickRing(float64(asker.Position) / 3628800)
	b.await("#selected", strconv.FormatUint(asker.Position, 10))
	if lookUp(opening, asker.PeerID, "1234567", "hybrid") == 0 {
		t.Error("the lookup corrected no symbol, so the marks went untested")
	}
	b.click("#experiment .primary")
	b.await("#charts figcaption", "Lookup cost")
	b.expect("#charts figure:first-child .legend span", "hybrid", "greedy", "heuristic", "chord")
	b.photograph("simulator")

	// Neither this key nor its neighbours can be told apart as JavaScript numbers.
	const key = "1932902008176639999"
	large := network{Symbols: 20, Nodes: 2000, Neighbours: 2, Seed: 1, Scheme: "b", KeysPerPermutation: 1}
	b.set("#build", "symbols", "20")
	b.set("#build", "nodes", "2000")
	b.click("#build .primary")
	first := ask[ringAnswer](t, url, "ring", ringRequest{large}).Members[0]
	b.await("#selected", strconv.FormatUint(first.Position, 10))
	for _, routing := range []string{"chord", "greedy", "heuristic"} {
		lookUp(large, first.PeerID, key, routing)
		b.expect("#asked code", key)
	}

	counts := func(live string, dead int) {
		t.Helper()
		b.await("#summary", fmt.Sprintf("Live nodes%sDead%dFullest", live, dead))
	}
	evaluate[bool](b, `{ const add = document.querySelector("[value=add]"); add.click(); add.click(); true }`) // neither is lost
	counts("2,020", 0)
	b.click("#kill")
	counts("2,019", 1)
	b.click("#lookup .primary")
	b.await("#lookup .error", "the selected node is dead")
	b.set("#change", "count", "600")
	b.click("#change [value=kill_random]")
	counts("1,419", 601)

	// With so many dead and so few neighbours, some lookups fail, and the page says so.
	large.Edits = []edit{{Add: 10}, {Add: 10}, {Kill: first.PeerID}, {KillRandom: 600}}
	members := ask[ringAnswer](t, url, "ring", ringRequest{large}).Members
	at := slices.IndexFunc(members, func(m member) bool { return m.PeerID == first.PeerID })
	for ; members[at].Dead; at++ {
		b.click("#next")
	}
	failing := slices.IndexFunc(members, func(m member) bool {
		request := lookupRequest{nodeRequest{large, members[at].PeerID}, fmt.Sprint(m.Position), "hybrid"}
		return m.Dead && ask[lookupAnswer](t, url, "lookup", request).Failed
	})
	if failing < 0 {
		t.Fatal("no lookup fails")
	}
	lookUp(large, members[at].PeerID, fmt.Sprint(members[failing].Position), "hybrid")
	b.await("#route .warning", "The hybrid rule failed after")
	b.set("#experiment", "name", "hops")
	b.click("#experiment .primary")
	b.await("#charts figcaption", "Length of a lookup")
	b.photograph("simulator-damaged")
	b.click("#repair")
	counts("1,419", 0)
	b.expect("#charts *, #measured:not(:empty)") // they were of the network before

	b.set("#lookup", "key", "<b>12</b>")
	b.click("#lookup .primary")
	b.await("#lookup .error", `from 0 to 2432902008176639999, not "<b>12</b>"`)

	b.set("#build", "symbols", "3")
	b.click("#build .primary")
	b.await("#build .error", "nodes must be from 1 to 6 with 3 symbols")
	counts("1,419", 0) // the network that it had stays

	b.set("#build", "nodes", "1")
	b.set("#build", "scheme", "a")
	b.click("#build .primary")
	counts("1", 0)
	b.click("#lookup [name=random]")
	b.await("#route .verdict", "0 hops")
	b.await("#asked", "Scheme A")
	b.click("#kill")
	b.await("#change .error", "the last live node cannot be killed")
	b.expect("#build .error, #lookup .error", "", "")
}

// clickRing clicks on the ring, the given share of the way round.
func (b tab) clickRing(turn float64) {
	b.t.Helper()
	box := evaluate[[3]float64](b, `{
		scrollTo(0, 0);
		const { x, y, width } = document.querySelector("#ring .track").getBoundingClientRect();
		[x + width / 2, y + width / 2, width / 2];
	}`)
	sin, cos := math.Sincos(2 * math.Pi * turn)
	b.do(chromedp.MouseClickXY(box[0]+box[2]*sin, box[1]-box[2]*cos))
}
