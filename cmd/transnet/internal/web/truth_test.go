package web

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/trans-net/transnet/node"
)

// A valve stands between a page and its node. It counts the open watches, and can hold all requests as a frozen node does.
type valve struct {
	url     string
	frozen  sync.RWMutex
	watches atomic.Int32
}

func newValve(t *testing.T, addr string) *valve {
	v := new(valve)
	proxy := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(&url.URL{Scheme: "http", Host: addr})
			r.Out.SetBasicAuth("anyone", token)
			r.Out.Header.Del("Origin")
		},
		ErrorHandler: func(http.ResponseWriter, *http.Request, error) {}, // the page has given up
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		v.frozen.RLock()
		if r.URL.Path == "/v1/watch" {
			v.watches.Add(1)
			defer v.watches.Add(-1)
		}
		v.frozen.RUnlock()
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	v.url = server.URL
	return v
}

func (b tab) awaitNone(selector string) {
	b.t.Helper()
	b.awaitTexts(selector, func(found []string) bool { return len(found) == 0 }, "nothing")
}

func (b tab) setHidden(hidden bool) {
	evaluate[bool](b, `Object.defineProperty(document, "hidden", { value: %s === "true", configurable: true }),
		document.dispatchEvent(new Event("visibilitychange"))`, fmt.Sprint(hidden))
}

func TestNodePageShowsNothingAsTrueThatIsNot(t *testing.T) {
	nodes := startRing(t, 4, "host-")
	ctx, first := t.Context(), nodes[0]
	addr, _ := servePage(t, first)
	v := newValve(t, addr)
	b := openTab(t, v.url)
	put := func(key string, at ...float64) {
		_, err := first.Put(ctx, "places", []byte(key), []byte("a value that is long enough to take its share of a line"), node.At(at...))
		must(t, err)
	}
	dots := func() string {
		return evaluate[string](b, `[...document.querySelectorAll(".sample path")].map((p) => p.getAttribute("d")).join("")`)
	}
	awaitOtherDots := func(before string) {
		t.Helper()
		b.awaitTexts("h1", func([]string) bool { return dots() != before }, "the points in other places")
	}

	t.Log("an empty node says what to type, and zones are on the ring")
	b.await("#empty:not([hidden])", "transnet put greeting hello")
	b.await("#zones", "host-zone2")
	b.expect("#ring .zone title", "host-zone0", "host-zone1", "host-zone2")

	t.Log("a schema, and an error whose cause is mended")
	_, err := first.CreateCollection(ctx, "numbers", node.Schema{IntegerKeys: true, Owned: true})
	must(t, err)
	b.click("#refresh")
	b.await("#schema", "balanced placement, signed integer keys, owned")
	b.expect("#empty:not([hidden])")
	b.query("get", "key", "-7")
	b.await("#query > .error", "not found")
	_, err = first.Put(ctx, "numbers", []byte("-7"), []byte("seven"))
	must(t, err)
	b.click("#refresh")
	b.await("#records .value", "seven")
	b.awaitNone("#query > .error:not(:empty)")

	t.Log("a collection that is dropped")
	put("west", 10.123456, 10.123456)
	put("east", 20.123456, 30.123456)
	put("mover", 12.123456, 12.123456)
	must(t, first.DropCollection(ctx, "numbers"))
	b.click("#refresh")
	b.await("#live", "numbers has been dropped")
	b.expect("#records *")

	t.Log("a point that moves, while the user types")
	b.await("#plot figcaption", "3 points")
	b.query("near", "at", "11,11", "k", "2")
	b.await("#live .good", "Live")
	b.do(chromedp.SendKeys(chromedp.CSS("#query [name=at]"), "1"))
	before := dots()
	put("mover", 11.5, 11.5)
	b.await("#records", "11.5, 11.5")
	awaitOtherDots(before)
	if focused := evaluate[string](b, `document.activeElement.name ?? ""`); focused != "at" {
		t.Errorf("the focus is on %q", focused)
	}

	t.Log("zooming and panning")
	west, mover := b.onScreen("west"), b.onScreen("mover")
	b.click("#plot [name=in]")
	if got := (b.onScreen("mover")[0] - b.onScreen("west")[0]) / (mover[0] - west[0]); got < 1.45 || got > 1.55 {
		t.Errorf("zooming in magnifies %v times", got)
	}
	b.click("#plot [name=pan]")
	west = b.onScreen("west")
	middle := evaluate[[2]float64](b, `{ const r = document.querySelector("#plot .field").getBoundingClientRect(); [r.x + r.width / 2, r.y + r.height / 2] }`)
	b.drag(middle, [2]float64{middle[0] + 40, middle[1]})
	if moved := b.onScreen("west")[0] - west[0]; moved < 39 || moved > 41 {
		t.Errorf("a drag of 40 pixels moves a point by %v", moved)
	}

	t.Log("a hidden tab lets go of its watch")
	b.setHidden(true)
	b.awaitTexts("h1", func([]string) bool { return v.watches.Load() == 0 }, "no watch")
	put("mover", 11.25, 11.25)
	b.setHidden(false)
	b.await("#records", "11.25, 11.25")
	b.await("#live .good", "Live")

	t.Log("a frozen node")
	func() {
		v.frozen.Lock()
		defer v.frozen.Unlock()
		b.await("#status .error", "within 4 s. What this page shows is from")
	}()
	b.expect("#status .good, #live .good")
	b.await("#live .good", "Live")
	b.await("#status .good", "ready")
	b.expect("#status .error", "")

	t.Log("a member that stops, seen on a phone")
	must(t, nodes[3].Close())
	b.await("#members tr:has(.warning)", "missing")
	b.await("#summary", "Members3Missing1")
	b.do(chromedp.EmulateViewport(360, 740))
	b.photograph("node-phone")
	unreadable := evaluate[[]string](b, `[...document.querySelectorAll("#members td:nth-child(5), #records td:not(:has(.value))")].filter((cell) => {
		const { right, height } = cell.getBoundingClientRect();
		return right > 360 || height === 0 || cell.closest("#records") && height > 40;
	}).map((cell) => cell.textContent)`)
	if len(unreadable) > 0 || !slices.Contains(b.texts("#records td:first-child"), "mover") {
		t.Errorf("these are off the screen, or broken over lines: %q", unreadable)
	}
}
