package web

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/overlay"
)

func runServe(t *testing.T, out io.Writer, args ...string) error {
	app := &cli.App{Writer: out, Commands: []*cli.Command{ServeCommand()}, ExitErrHandler: func(*cli.Context, error) {}, HideHelp: true}
	return app.RunContext(t.Context(), append([]string{"sim", "serve"}, args...))
}

// startSimulator runs the command, and returns the address that it prints.
func startSimulator(t *testing.T) string {
	printed, out := io.Pipe()
	served := make(chan error)
	go func() {
		err := runServe(t, out, "--listen", "127.0.0.1:0")
		out.CloseWithError(err)
		served <- err
	}()
	t.Cleanup(func() { must(t, <-served) })
	line, err := bufio.NewReader(printed).ReadString('\n')
	must(t, err)
	return strings.TrimSpace(strings.TrimPrefix(line, "ready at "))
}

// fetch makes a request with the given header names and values.
func fetch(t *testing.T, method, url, body string, headers ...string) (int, http.Header, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	must(t, err)
	for header := range slices.Chunk(headers, 2) {
		request.Header.Set(header[0], header[1])
	}
	request.Host, request.Close = request.Header.Get("Host"), true
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	must(t, err)
	return response.StatusCode, response.Header, string(answer)
}

func ask[Answer, Request any](t *testing.T, url, route string, request Request) (answer Answer) {
	t.Helper()
	body, err := json.Marshal(request)
	must(t, err)
	status, _, text := fetch(t, http.MethodPost, url+"/sim/"+route, string(body))
	if status != http.StatusOK {
		t.Fatalf("%s %s: %d %s", route, body, status, text)
	}
	must(t, json.Unmarshal([]byte(text), &answer))
	return answer
}

func TestServeRefusesBadAddresses(t *testing.T) {
	for _, addr := range []string{"0.0.0.0:0", ":0", "4712"} {
		err := runServe(t, io.Discard, "--listen", addr)
		if coded, ok := errors.AsType[cli.ExitCoder](err); !ok || coded.ExitCode() != 2 || !strings.Contains(err.Error(), "loopback") {
			t.Errorf("--listen %s: %v", addr, err)
		}
	}
	taken := strings.TrimPrefix(startSimulator(t), "http://")
	if err := runServe(t, io.Discard, "--listen", taken); err == nil || !strings.Contains(err.Error(), "choose another address") {
		t.Errorf("an address in use: %v", err)
	}
}

func TestFilesAreGuardedAndSelfContained(t *testing.T) {
	url := startSimulator(t)
	for _, header := range [][]string{{"Host", "example.com"}, {"Origin", "http://example.com"}} {
		if status, _, _ := fetch(t, http.MethodPost, url+"/sim/ring", "{}", header...); status != http.StatusForbidden {
			t.Errorf("with %v the status is %d", header, status)
		}
	}
	files, err := fs.Glob(static, "static/*")
	must(t, err)
	for _, path := range append(files, "") {
		status, header, body := fetch(t, http.MethodGet, url+"/"+path, "")
		if status != http.StatusOK || !strings.HasPrefix(header.Get("Content-Security-Policy"), "default-src 'none'") {
			t.Errorf("/%s: status %d, headers %v", path, status, header)
		}
		if strings.Contains(strings.ReplaceAll(body, "http://www.w3.org/2000/svg", ""), "://") {
			t.Errorf("/%s names another server", path)
		}
	}
	for _, path := range []string{"/static/", "/static/none.js", "/other"} {
		if status, _, _ := fetch(t, http.MethodGet, url+path, ""); status != http.StatusNotFound {
			t.Errorf("%s has status %d", path, status)
		}
	}
}

// In a small space every key can be looked up, and the owners counted.
func TestSharesAndOwnersAgreeWithEveryKey(t *testing.T) {
	for scheme, keys := range map[string]int{"a": 5 * 5 * 5 * 5, "b": 24 * 3} {
		n := network{Symbols: 4, Nodes: 5, Neighbours: 1, Seed: 3, Scheme: scheme, KeysPerPermutation: 3, Edits: []edit{{Add: 2}}}
		ring, err := describeRing(t.Context(), ringRequest{n})
		must(t, err)
		if ring.LastKey != fmt.Sprint(keys-1) || len(ring.Members) != 7 {
			t.Fatalf("scheme %s: %+v", scheme, ring)
		}
		owned := map[string]float64{}
		for key := range keys {
			route, err := traceLookup(t.Context(), lookupRequest{nodeRequest{n, ring.Members[key%7].PeerID}, fmt.Sprint(key), "hybrid"})
			must(t, err)
			owned[route.Path[route.Hops]]++
		}
		for _, m := range ring.Members {
			if want := owned[m.PeerID] * 7 / float64(keys); math.Abs(m.Share-want) > 1e-9 {
				t.Errorf("scheme %s: node %v has a share of %v, want %v", scheme, m.Permutation, m.Share, want)
			}
		}
	}
}

// Where every permutation has a node, the links are exactly the transpositions and the neighbours.
func TestLinksOfAFullRing(t *testing.T) {
	url, n := startSimulator(t), network{Symbols: 5, Nodes: 120, Neighbours: 2, Scheme: "b"}
	self := ask[ringAnswer](t, url, "ring", ringRequest{n}).Members[60]
	var transpositions, neighbours []overlay.Position
	for _, link := range ask[[]api.Link](t, url, "links", nodeRequest{n, self.PeerID}) {
		if link.Transposition {
			transpositions = append(transpositions, overlay.Position(link.Position))
		}
		if link.Successor+link.Predecessor > 0 {
			neighbours = append(neighbours, overlay.Position(60+link.Successor-link.Predecessor))
		}
	}
	space, err := overlay.NewSpace("any", 5)
	must(t, err)
	if !slices.Equal(transpositions, space.Transpositions(60)) || !slices.Equal(neighbours, []overlay.Position{58, 59, 61, 62}) {
		t.Errorf("transpositions %v, neighbours %v", transpositions, neighbours)
	}
}

func TestExperiments(t *testing.T) {
	url, n := startSimulator(t), network{Symbols: 6, Nodes: 30, Neighbours: 4, Seed: 1, Scheme: "b"}
	for _, want := range []struct {
		name                  string
		chart, series, points int
		first                 [2]float64 // of the first series
	}{
		{"growth", 2, 4, 6, [2]float64{3, 100}},
		{"faults", 0, 4, 6, [2]float64{0, 100}},
		{"churn", 0, 1, 4, [2]float64{0, 100}},
	} {
		got := ask[[]chart](t, url, "experiment", experiment{n, want.name, 200})[want.chart].Series
		if len(got) != want.series || len(got[0].Points) != want.points || got[0].Points[0] != want.first {
			t.Errorf("%s gave %v", want.name, got)
		}
	}
	last := func(s series) [2]float64 { return s.Points[len(s.Points)-1] }
	if arrived := ask[[]chart](t, url, "experiment", experiment{n, "hops", 200})[1].Series[0]; last(arrived)[1] != 100 {
		t.Errorf("not every hybrid lookup arrived: %v", arrived)
	}
	// With a node at every permutation, scheme B is exactly fair and scheme A is not.
	fullest := ask[[]chart](t, url, "experiment", experiment{n, "load", 1})[1].Series
	if a, b := last(fullest[0]), last(fullest[1]); a[1] < 2 || b != [2]float64{720, 1} {
		t.Errorf("the fullest nodes of a full ring: %v under A, %v under B", a, b)
	}
}

func TestRefusals(t *testing.T) {
	url := startSimulator(t)
	asker := ask[ringAnswer](t, url, "ring", ringRequest{network{Symbols: 8, Nodes: 9, Neighbours: 1, Scheme: "b"}}).Members[0].PeerID
	for _, c := range []struct{ route, network, rest, want string }{
		{"ring", `,"symbols":0`, ``, "symbols must be from 3 to 20, not 0"},
		{"ring", `,"nodes":10001`, ``, "nodes must be from 1 to 10000"},
		{"ring", `,"nodes":"many"`, ``, "cannot be a JSON string"},
		{"ring", `,"neighbours":-1`, ``, "neighbours must be"},
		{"ring", `,"scheme":"c"`, ``, "unknown scheme"},
		{"ring", `,"colour":1`, ``, "unknown field"},
		{"ring", `,"edits":[{"add":5000},{"add":5000}]`, ``, "at most 10000 nodes"},
		{"ring", `,"edits":[{"add":-1}]`, ``, "nodes to add must be"},
		{"ring", `,"symbols":4,"edits":[{"add":16}]`, ``, "the ring is full at 24 nodes"},
		{"ring", `,"edits":[{"kill":"0?"}]`, ``, "no node"},
		{"ring", `,"edits":[` + strings.Repeat(`{},`, maxEdits) + `{}]`, ``, "at most 1000 changes"},
		{"ring", strings.Repeat(" ", maxRequestSize), ``, "too large"},
		{"links", ``, `,"node":"abc"`, "no node"},
		{"lookup", ``, `,"routing":"fast"`, "unknown routing rule"},
		{"lookup", ``, `,"routing":"chord","key":"40320","node":"` + asker + `"`, "from 0 to 40319"},
		{"lookup", ``, `,"routing":"chord","key":"-1","node":"` + asker + `"`, "from 0 to 40319"},
		{"experiment", ``, `,"name":"hops","lookups":20001`, "lookups must be from 1 to 20000"},
		{"experiment", ``, `,"name":"weather","lookups":1`, "unknown experiment"},
	} {
		body := `{"network":{"symbols":8,"nodes":9,"neighbours":1,"scheme":"b"` + c.network + `}` + c.rest + `}`
		if status, _, answer := fetch(t, http.MethodPost, url+"/sim/"+c.route, body); status != http.StatusBadRequest || !strings.Contains(answer, c.want) {
			t.Errorf("%s %.200s: %d %s, want %q", c.route, body, status, answer, c.want)
		}
	}
}
