package main

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"pgregory.net/rapid"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/httpguard"
	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

const loopback = "/ip4/127.0.0.1/tcp/0"

// TestMain puts the test binary on PATH as transnet, for scripts and for whole networks of processes.
func TestMain(m *testing.M) {
	if os.Getenv("GORACE") == "" {
		os.Setenv("GORACE", "atexit_sleep_ms=0")
	}
	testscript.Main(m, map[string]func(){"transnet": func() {
		go exitWithParent()
		main()
	}})
}

// exitWithParent keeps a test that times out or crashes from leaving its nodes behind.
func exitWithParent() {
	for parent := os.Getppid(); os.Getppid() == parent; {
		time.Sleep(time.Second)
	}
	os.Exit(exitFailure)
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("TRANSNET_LISTEN", loopback)
			env.Setenv("TRANSNET_API", "127.0.0.1:0")
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"network": networkCmd, "exits": exitsCmd, "bytes": bytesCmd, "capture": captureCmd,
		},
	})
}

// networkCmd is "network SYMBOLS". It starts an open network of three, and sets TRANSNET_API, BOOTSTRAP and LISTENING to the first.
func networkCmd(ts *testscript.TestScript, _ bool, args []string) {
	symbols, err := strconv.Atoi(args[0])
	ts.Check(err)
	ctx, stop := context.WithCancel(context.Background())
	ts.Defer(stop)
	network, err := testnet.Start(ctx, testnet.Options{Nodes: 3, Config: node.Config{Symbols: symbols, Open: true}})
	ts.Check(err)
	ts.Defer(func() { network.Close() })
	server, err := httpguard.Listen("127.0.0.1:0", "")
	ts.Check(err)
	served := make(chan error)
	go func() { served <- api.Serve(ctx, server, api.Config{Node: network.Nodes[0]}) }()
	ts.Defer(func() {
		stop()
		ts.Check(<-served)
	})
	addr := network.Nodes[0].Addrs()[0].String()
	listening, _, _ := strings.Cut(addr, "/p2p/")
	ts.Setenv("TRANSNET_API", server.Addr())
	ts.Setenv("BOOTSTRAP", addr)
	ts.Setenv("LISTENING", listening)
}

// exitsCmd is "exits STATUS ARGUMENT...". It runs transnet, which must end with that status.
func exitsCmd(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec("transnet", args[1:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

// captureCmd is "capture NAME PATTERN". It sets a variable to the pattern's first group in the last output.
func captureCmd(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if match == nil {
		ts.Fatalf("the output has no %s", args[1])
	}
	ts.Setenv(args[0], match[1])
}

// bytesCmd is "bytes FILE TEXT COUNT". It writes TEXT, with Go's escapes, COUNT times.
func bytesCmd(ts *testscript.TestScript, _ bool, args []string) {
	text, err := strconv.Unquote(`"` + args[1] + `"`)
	ts.Check(err)
	count, err := strconv.Atoi(args[2])
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(strings.Repeat(text, count)), 0o600))
}

func TestAnyListedKeyCanBeGivenBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pieces := rapid.SampledFrom([]string{`"`, `\`, "n", "a", " ", "\n", "\t", "\x1b", "\xff", "é", "\u202e", "\u009b"})
		key := strings.Join(rapid.SliceOfN(pieces, 1, 6).Draw(t, "key"), "")
		for range 3 { // a key may itself look like a listing
			line := listed(key)
			if unlisted(line) != key || sanitize(line) != line || strings.ContainsAny(line, "\t\n") {
				t.Fatalf("%q is listed as %q, which reads back as %q", key, line, unlisted(line))
			}
			key = line
		}
	})
	persian, family := "می\u200cخواهم", "👩\u200d👩\u200d👧"
	if key := unlisted(strconv.QuoteToGraphic(persian)); key != persian {
		t.Errorf("a key with its joiner escaped reads back as %q", key)
	}
	for _, deceptive := range []string{"ad\u200dmin", "é\u202etxt.exe", "\ufeffid"} {
		if listed(deceptive) == deceptive {
			t.Errorf("%q is listed with nothing to show its hidden mark", deceptive)
		}
	}
	for _, ordinary := range []string{`"quoted"`, `C:\new`, "naïve key", persian, family, "Silben\u00adtrennung"} {
		if listed(ordinary) != ordinary || unlisted(ordinary) != ordinary {
			t.Errorf("%s is not taken as typed", ordinary)
		}
	}
}
