package runner

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/testenv"
	"github.com/trans-net/transnet/testground/internal/instance"
	"github.com/trans-net/transnet/testground/internal/manifest"
	"github.com/trans-net/transnet/testground/internal/syncsvc"
)

const (
	planVariable = "TRANSNET_TEST_PLAN"
	containers   = 4
	bridgeIP     = "16.0.0.1"
)

var smallRun = map[string]string{
	"nodes_per_instance": "3", "lookups": "2", "records": "10", "rounds": "1", "queries": "2", "timeout": "3m",
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// TestThePlanRunsOnAddressesThatLookPublic runs itself again in namespaces that have no route out.
func TestThePlanRunsOnAddressesThatLookPublic(t *testing.T) {
	testenv.SkipUnlessLong(t)
	ip := testenv.Tool(t, "ip")
	if plan := os.Getenv(planVariable); plan != "" {
		runCases(t, makeContainers(t, ip, plan))
		return
	}
	unshare := testenv.Tool(t, "unshare")
	if out, err := exec.Command(unshare, "-Urnm", ip, "link", "add", "data", "type", "bridge").CombinedOutput(); err != nil {
		testenv.Lacking(t, "this test needs user and network namespaces: %v: %s", err, out)
	}
	testenv.Tool(t, "go")
	plan, err := Build(t.Context(), "../../..", "./testground", t.TempDir())
	check(t, err)
	inner := exec.CommandContext(t.Context(), unshare, "-Urnm", os.Args[0], "-test.v", "-test.run", "^"+t.Name()+"$")
	inner.Env = append(os.Environ(), planVariable+"="+plan)
	inner.Stdout, inner.Stderr = t.Output(), t.Output()
	check(t, inner.Run())
}

// makeContainers puts namespaces on a bridge, and returns for each a program that runs the plan in it.
func makeContainers(t *testing.T, ip, plan string) (programs []string) {
	script := fmt.Sprintf(`mount -t tmpfs tmpfs /run
		$0 link set lo up; $0 link add data type bridge; $0 addr add %s/16 dev data; $0 link set data up`, bridgeIP)
	for i := range containers {
		script += fmt.Sprintf(`
			$0 netns add c%[1]d; $0 link add v%[1]d master data up type veth peer name eth0 netns c%[1]d
			$0 -n c%[1]d addr add 16.0.1.%[1]d/16 dev eth0; $0 -n c%[1]d link set eth0 up; $0 -n c%[1]d link set lo up`, i+1)
		program := filepath.Join(t.TempDir(), "plan")
		check(t, os.WriteFile(program, fmt.Appendf(nil, "#!/bin/sh\nexec %q netns exec c%d %q\n", ip, i+1, plan), 0o755))
		programs = append(programs, program)
	}
	if out, err := exec.Command("sh", "-ec", script, ip).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return programs
}

func runCases(t *testing.T, programs []string) {
	m, err := manifest.Load("../../..")
	check(t, err)
	for _, c := range m.Cases {
		t.Run(c.Name, func(t *testing.T) {
			service, err := syncsvc.Listen(bridgeIP)
			check(t, err)
			defer service.Close()
			env := instance.Env{
				Plan: m.Name, Case: c.Name, Run: "lab", Instances: containers, Group: group, GroupInstances: containers,
				Subnet: "16.0.0.0/16", Sidecar: true, SyncAddr: service.Addr(), Params: c.Defaults(),
			}
			for name, usual := range env.Params {
				env.Params[name] = cmp.Or(smallRun[name], usual)
			}
			running, ctx := errgroup.WithContext(t.Context())
			for _, program := range programs {
				env := env
				env.OutputsPath = t.TempDir()
				running.Go(func() error { return announceNetwork(ctx, env) })
				running.Go(func() error { return Run{Binary: program, Log: log.New(t.Output(), "", 0)}.instance(ctx, env) })
			}
			check(t, running.Wait())
		})
	}
}

// announceNetwork plays the sidecar's part for one instance.
func announceNetwork(ctx context.Context, env instance.Env) error {
	client, err := syncsvc.Dial(ctx, env.SyncAddr)
	if err != nil {
		return err
	}
	defer client.Close()
	state := fmt.Sprintf("run:%s:plan:%s:case:%s:states:network-initialized", env.Run, env.Plan, env.Case)
	_, err = client.SignalAndWait(ctx, state, env.Instances)
	return err
}
