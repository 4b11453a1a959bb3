package web

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/httpguard"
	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

const (
	token = "sesame"

	markupName  = `<img src=x onerror=alert(1)>  "a&b"`
	markupKey   = `</td><script>alert(2)</script>?a=b+c#d`
	markupValue = `<svg onload=alert(3)>&amp; <b>bold</b>`
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startNodes starts a ring with data in it, and serves the first node's API and page behind a token.
// Each node has the given name, followed by its number.
func startNodes(t *testing.T, count int, name string, origins ...string) (first *node.Node, addr string, stop func()) {
	nodes := startRing(t, count, name)
	load(t, nodes[0])
	addr, stop = servePage(t, nodes[0], origins...)
	return nodes[0], addr, stop
}

func startRing(t *testing.T, count int, name string) []*node.Node {
	findChromium(t)
	authority, err := node.NewAuthority()
	must(t, err)
	ring, err := testnet.Start(t.Context(), testnet.Options{
		Nodes: count, InMemory: true,
		Configure: func(i int, cfg *node.Config) (err error) {
			cfg.Found, cfg.Zone = i == 0, fmt.Sprint(name, "zone", i%3)
			cfg.Invitation, err = authority.Invite(node.Terms{Name: fmt.Sprint(name, i), Peer: cfg.Host.ID()})
			return err
		},
	})
	must(t, err)
	t.Cleanup(func() { ring.Close() })
	return ring.Nodes
}

func load(t *testing.T, first *node.Node) {
	_, err := first.PutBatch(t.Context(), markupName, []node.Record{
		{Key: []byte(markupKey), Value: []byte(markupValue)},
		{Key: []byte("long"), Value: bytes.Repeat([]byte("x"), 1000)},
		{Key: []byte("mirror\u202e"), Value: []byte("\x1b[2J")},
		{Key: []byte("\xff\xfe"), Value: bytes.Repeat([]byte("\x80"), 200)},
	})
	must(t, err)
	_, err = first.CreateCollection(t.Context(), "grid", node.Schema{Dims: 2, Geo: true})
	must(t, err)
	var points []node.Record
	for i := range 400 {
		lat, lon := 30+i/20, -120+i%20
		points = append(points, node.Record{
			Key: fmt.Appendf(nil, "%dN%dW", lat, -lon), Value: fmt.Appendf(nil, "cell %d", i), Point: []float64{float64(lat), float64(lon)},
		})
	}
	_, err = first.PutBatch(t.Context(), "grid", points)
	must(t, err)
}

func servePage(t *testing.T, first *node.Node, origins ...string) (addr string, stop func()) {
	server, err := httpguard.Listen("127.0.0.1:0", token)
	must(t, err)
	server.Guard.Exposed = true // so that even this user's browser must send the token
	server.Guard.Origins = origins
	ctx, cancel := context.WithCancel(t.Context())
	served := make(chan error)
	go func() { served <- api.Serve(ctx, server, api.Config{Node: first, Page: NodePage()}) }()
	stop = sync.OnceFunc(func() {
		cancel()
		must(t, <-served)
	})
	t.Cleanup(stop)
	return server.Addr(), stop
}

// query runs a query, given as its kind and then the names and values of its fields.
func (b tab) query(kind string, fields ...string) {
	b.t.Helper()
	b.click(fmt.Sprintf(".tabs label:has([value=%s])", kind))
	for field := range slices.Chunk(fields, 2) {
		b.set("#query", field[0], field[1])
	}
	b.click("#query .primary")
}

func TestNodePage(t *testing.T) {
	const nodes = 8
	first, addr, stop := startNodes(t, nodes, markupName)
	if status, _, _ := fetch(t, http.MethodGet, "http://"+addr, ""); status != http.StatusUnauthorized {
		t.Errorf("without the token the page has status %d", status)
	}
	b := openTab(t, fmt.Sprintf("http://anyone:%s@%s/", token, addr))

	b.await("#status", first.ID().String())
	b.await("#summary", fmt.Sprintf("Members%dLinks%d", nodes, nodes-1))
	members, err := first.Ring(t.Context())
	must(t, err)
	var permutations []string
	for _, m := range members {
		permutations = append(permutations, m.Permutation.String())
	}
	b.expect("#members td:nth-child(2)", permutations...)
	b.expect("#ring .link", make([]string, nodes-1)...)
	b.expect("#query [name=collection] option", markupName, "grid")

	t.Log("stored text stays text")
	b.await("#status", markupName+"0")
	b.await("#members", markupName+"7")
	b.await("#summary", "Records, with copies12")
	b.query("range")
	b.await("#records .verdict", "4 records")
	b.expect("#records td:first-child", markupKey, "long", `mirror\u{202e}`, `\xff\xfe`)
	b.await("#records .value", markupValue)
	b.await("#records .value", `\u{1b}[2J`)
	b.await("#records .value", "xxx… 1,000 B in all")
	b.expect("main img, main script, main b, #plot:not([hidden])")
	b.photograph("node-text")
	b.click("#records tr:last-child button") // a key that is not UTF-8 can be asked for again
	b.await("#records .value", string(bytes.Repeat([]byte(`\x80`), 200)))
	b.query("get", "key", markupKey)
	b.await("#records .verdict", "1 record")
	b.expect("#records .stored", markupKey, markupValue)
	b.query("get", "key", "<i>missing")
	b.await("#query .error", "not found")
	b.expect("#records *")

	t.Log("queries")
	b.set("#query", "collection", "grid")
	b.await("#summary", "Records, with copies1,200")
	b.query("range", "from", "31N118W", "limit", "4")
	b.await("#records .verdict", "The first 4 records")
	b.expect("#records td:first-child", "31N118W", "31N119W", "31N120W", "32N101W")
	b.query("near", "at", "40.1,-110.2", "k", "2")
	b.await("#records .verdict", "2 records")
	b.expect("#records td:first-child", "40N110W", "40N111W")
	b.query("box", "min", "north,0", "max", "1,1")
	b.await("#query .error", `min has "north" as coordinate 1`)
	b.query("box", "min", "35,-110", "max", "39,*", "limit", "100")
	b.await("#records .verdict", "50 records")
	if dots, visited := b.texts("#plot .found circle"), b.texts("#ring .visited"); len(dots) != 50 || len(visited) == 0 {
		t.Errorf("%d points are plotted, and %d nodes marked as visited", len(dots), len(visited))
	}
	b.photograph("node-box")

	t.Log("a lookup")
	client, err := api.NewClient(addr, token)
	must(t, err)
	defer client.Close()
	// A collection that is spread over the whole ring surely has a key that another node owns.
	_, err = first.CreateCollection(t.Context(), "numbers", node.Schema{Placement: node.Ring})
	must(t, err)
	b.click("#refresh")
	b.await("#query option", "numbers")
	b.set("#query", "collection", "numbers")
	other := members[slices.IndexFunc(members, func(m node.Member) bool { return m.ID != first.ID() })]
	key := fmt.Sprint(uint64(other.Position))
	route, err := client.Lookup(t.Context(), "numbers", []byte(key), "greedy")
	must(t, err)
	b.query("lookup", "key", key, "routing", "greedy")
	if b.expectRoute(route) == 0 || route.Owner != other.ID.String() {
		t.Errorf("a lookup of another node's own position took the route %+v", route)
	}
	b.photograph("node-lookup")

	stop()
	b.click("#refresh")
	b.await("#status .error", "No answer from "+addr)
}

// A scripted API gives the answers that a healthy ring never does.
func TestNodePageInTrouble(t *testing.T) {
	const record = `{"key":"a","value":"1"}` + "\n"
	mux := http.NewServeMux()
	mux.Handle("/", NodePage())
	answer := func(route string, status int, body string) {
		mux.HandleFunc("/v1/"+route, func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			fmt.Fprintln(w, body)
		})
	}
	answer("status", 200, `{"peer_id":"self","position":"0","permutation":[1,2,3],"symbols":3,"network":"<u>net","routing":"hybrid","reason":"<u>joining"}`)
	answer("peers", 200, `{"complete":true}`)
	answer("ring", 503, `{"complete":false,"error":"<u>no ring"}`)
	answer("collections", 200, `{"name":"c","placement":"balanced","pieces":1}`+"\n"+`{"complete":false}`)
	answer("range", 200, record+`{"complete":false,"error":"<u>a holder is gone"}`)
	answer("box", 200, record+`{"complete":false}`)
	answer("near", 200, record[:len(record)-1])
	answer("keys", 401, ``)
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)

	b := openTab(t, server.URL)
	b.await("#status", "not ready: <u>joining")
	b.await("#picture .error", "<u>no ring")
	b.query("range")
	b.await("#records .warning", "incomplete: <u>a holder is gone")
	b.expect("#records .stored", "a", "1")
	b.expect("u")
	b.photograph("node-trouble")
	b.query("box", "min", "0", "max", "1")
	b.await("#records .warning", "incomplete: some holders could not be reached")
	b.query("near", "at", "0")
	b.await("#records .warning", "incomplete: the connection broke")
	b.query("get", "key", "a")
	b.await("#query .error", "token is missing or wrong")
}
