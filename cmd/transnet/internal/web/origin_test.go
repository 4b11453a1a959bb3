package web

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/trans-net/transnet/node"
)

// fleetPage lists the vehicles in a triangle, and can put one.
const fleetPage = `<!doctype html><link rel="icon" href="data:,"><p id="state"></p><p id="vans"></p><script>
const vans = new Set();
const show = (id, text) => document.getElementById(id).textContent = text;
function follow(api, token) {
  const polygon = JSON.stringify({type: "Polygon", coordinates: [[[-120.5, 29.5], [-118.2, 29.5], [-120.5, 31.8], [-120.5, 29.5]]]});
  const events = new EventSource(api + "/v1/watch?" + new URLSearchParams({collection: "grid", polygon, access_token: token}));
  events.onmessage = ({data}) => {
    const {event, key} = JSON.parse(data);
    if (event === "put") vans.add(key); else if (event === "delete") vans.delete(key); else show("state", event);
    show("vans", "[" + [...vans].sort() + "]");
  };
}
const put = (api, token) => fetch(api + "/v1/keys/van?collection=grid&at=30.2,-120.2", {
  method: "PUT", headers: {Authorization: "Bearer " + token, "If-None-Match": "*"},
}).then((answer) => answer.headers.get("ETag"));
</script>`

func TestAPageOfAnotherOriginFollowsAPolygon(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, fleetPage) }))
	defer site.Close()
	first, addr, _ := startNodes(t, 3, "node ", site.URL)
	b, api := openTab(t, site.URL), "http://"+addr
	evaluate[bool](b, `follow(%s, %s), true`, api, token)
	b.await("#state", "synced")
	b.expect("#vans", "[30N119W,30N120W,31N120W]")
	if tag := evaluate[string](b, `put(%s, %s)`, api, token); len(tag) != 34 {
		t.Errorf("the page's put has the tag %q", tag)
	}
	_, err := first.Put(t.Context(), "grid", []byte("30N119W"), nil, node.At(31, -119))
	must(t, err)
	b.await("#vans", "[30N120W,31N120W,van]")
}
