package instance

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/trans-net/transnet/testground/internal/syncsvc"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const prefix = "run:r7:plan:transnet:case:hops:"

func getenv(environ []string) func(string) string {
	return func(name string) string {
		for _, pair := range slices.Backward(environ) {
			if value, ok := strings.CutPrefix(pair, name+"="); ok {
				return value
			}
		}
		return ""
	}
}

func TestParseEnv(t *testing.T) {
	docker := []string{
		"TEST_PLAN=transnet", "TEST_CASE=hops", "TEST_RUN=r7", "TEST_GROUP_ID=far",
		"TEST_INSTANCE_COUNT=9", "TEST_GROUP_INSTANCE_COUNT=4", "TEST_INSTANCE_PARAMS=loss=1.5|latency=20ms",
		"TEST_SIDECAR=true", "TEST_SUBNET=16.3.0.0/16", "TEST_OUTPUTS_PATH=/outputs", "TEST_TEMP_PATH=/temp",
	}
	want := Env{
		Plan: "transnet", Case: "hops", Run: "r7", Group: "far", Instances: 9, GroupInstances: 4,
		Params:  map[string]string{"loss": "1.5", "latency": "20ms"},
		Sidecar: true, Subnet: "16.3.0.0/16", OutputsPath: "/outputs", TempPath: "/temp",
		SyncAddr: "testground-sync-service:5050",
	}
	for _, environ := range [][]string{docker, want.Environ()} {
		if got, err := ParseEnv(getenv(environ)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%v gave %+v, %v", environ, got, err)
		}
	}
	for _, name := range []string{"TEST_CASE", "TEST_INSTANCE_COUNT", "TEST_GROUP_INSTANCE_COUNT"} {
		if _, err := ParseEnv(getenv(append(docker, name+"="))); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("without %s: %v", name, err)
		}
	}
}

func newRun(t *testing.T, instances int) (context.Context, *syncsvc.Server, Env) {
	server, err := syncsvc.Listen("127.0.0.1")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx, server, Env{
		Plan: "transnet", Case: "hops", Run: "r7", Group: "far", Instances: instances, GroupInstances: instances,
		Params: map[string]string{"lookups": "3"}, Subnet: "127.0.0.0/8", OutputsPath: t.TempDir(), SyncAddr: server.Addr(),
	}
}

// invokeAll runs a case as every instance of a run, and returns their errors.
func invokeAll(ctx context.Context, t *testing.T, env Env, run Case) []error {
	errs := make([]error, env.Instances)
	var wg sync.WaitGroup
	for i := range errs {
		env := env
		env.OutputsPath = t.TempDir()
		wg.Go(func() { errs[i] = Invoke(ctx, env, io.Discard, run) })
	}
	wg.Wait()
	return errs
}

var timestamp = regexp.MustCompile(`"ts":\d{19},`)

func withoutTimes(text []byte) string { return timestamp.ReplaceAllString(string(text), `"ts":0,`) }

func TestEventsAndOutputsOfASuccess(t *testing.T) {
	ctx, server, env := newRun(t, 1)
	var stdout bytes.Buffer
	err := Invoke(ctx, env, &stdout, func(_ context.Context, in *Instance) error {
		in.Logf("two\n%s", "lines")
		in.Record("hops,op=hybrid", 2)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}

	const head = `{"ts":0,"msg":"","group_id":"far","run_id":"r7","event":`
	events := head + `{"start_event":{"runenv":{"plan":"transnet","case":"hops","run":"r7","params":{"lookups":"3"},` +
		fmt.Sprintf(`"instances":1,"group":"far","group_instances":1,"outputs_path":%q,`, env.OutputsPath) +
		`"temp_path":"","network":"127.0.0.0/8"}}}}` + "\n" +
		head + `{"message_event":{"message":"two\nlines"}}}` + "\n" +
		head + `{"success_event":{"group":"far"}}}` + "\n"
	if got := withoutTimes(stdout.Bytes()); got != events {
		t.Errorf("standard output is\n%swant\n%s", got, events)
	}
	for name, want := range map[string]string{
		"run.out":     events,
		"results.out": `{"ts":0,"type":"point","name":"hops,op=hybrid","measures":{"value":2}}` + "\n",
	} {
		if text, _ := os.ReadFile(filepath.Join(env.OutputsPath, name)); withoutTimes(text) != want {
			t.Errorf("%s is\n%swant\n%s", name, text, want)
		}
	}
	if got := server.Items(prefix + "run_events"); !slices.Equal(got, []string{`{"success_event":{"group":"far"}}`}) {
		t.Errorf("published %q", got)
	}
}

func TestOneSmallFinalEventOnBothChannels(t *testing.T) {
	long := strings.Repeat("é", 50_000)
	for _, c := range []struct {
		pattern string
		run     Case
	}{
		{`^{"failure_event":{"group":"far","error":"wrong owner"}}$`,
			func(context.Context, *Instance) error { return errors.New("wrong owner") }},
		{`^{"failure_event":{"group":"far","error":"xé+…"}}$`,
			func(context.Context, *Instance) error { return errors.New("x" + long) }},
		{`^{"crash_event":{"group":"far","error":"panic: é+…","stacktrace":"goroutine .+"}}$`,
			func(context.Context, *Instance) error { panic(long) }},
	} {
		ctx, server, env := newRun(t, 1)
		var stdout bytes.Buffer
		if err := Invoke(ctx, env, &stdout, c.run); err == nil {
			t.Errorf("%s: no error", c.pattern)
		}
		published := server.Items(prefix + "run_events")
		if len(published) != 1 || len(published[0]) > 4096 || !regexp.MustCompile(c.pattern).MatchString(published[0]) {
			t.Fatalf("published %.300q, want %s", published, c.pattern)
		}
		if got := stdout.String(); strings.Count(got, "\n") != 2 || !strings.HasSuffix(got, `"event":`+published[0]+"}\n") {
			t.Errorf("printed %s", got)
		}
	}
}

func TestMissingSyncServiceIsAFailureOnStdout(t *testing.T) {
	ctx, server, env := newRun(t, 1)
	server.Close()
	var stdout bytes.Buffer
	err := Invoke(ctx, env, &stdout, func(context.Context, *Instance) error { return nil })
	if err == nil || !strings.Contains(stdout.String(), `"failure_event":{"group":"far","error":"connect to the sync service`) {
		t.Errorf("got %v and %s", err, &stdout)
	}
}

func TestGatherGivesEveryInstanceTheSameList(t *testing.T) {
	const instances, each = 3, 5000 // far more than fits one request
	ctx, server, env := newRun(t, instances)
	var lists [instances][]int
	errs := invokeAll(ctx, t, env, func(ctx context.Context, in *Instance) error {
		index, err := in.Meet(ctx, "started")
		if err != nil {
			return err
		}
		var mine []int
		for i := range index * each { // the first has nothing to add
			mine = append(mine, index*1_000_000+i)
		}
		lists[index], err = Gather(ctx, in, "numbers", mine...)
		return err
	})
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
	distinct := slices.Compact(slices.Sorted(slices.Values(lists[0])))
	if len(lists[0]) != 3*each || len(distinct) != 3*each || !slices.Equal(lists[0], lists[1]) || !slices.Equal(lists[0], lists[2]) {
		t.Errorf("lists of %d, %d and %d items differ or are not whole", len(lists[0]), len(lists[1]), len(lists[2]))
	}
	if len(server.Items(prefix+"topics:numbers")) == 0 {
		t.Error("the topic has another name")
	}
}

func TestOneFailureStopsTheOthers(t *testing.T) {
	ctx, _, env := newRun(t, 3)
	errs := invokeAll(ctx, t, env, func(ctx context.Context, in *Instance) error {
		if index, err := in.Meet(ctx, "started"); err == nil && index == 0 {
			return errors.New("wrong owner")
		}
		_, err := in.Meet(ctx, "done")
		return err
	})
	if rest := slices.DeleteFunc(errs, func(err error) bool { return errors.Is(err, ErrElsewhere) }); len(rest) != 1 {
		t.Errorf("want one cause and two bystanders, got the causes %v", rest)
	}
}

func TestSidecarShapesBeforeTheAddressIsUsed(t *testing.T) {
	ctx, server, env := newRun(t, 1)
	env.Sidecar = true
	hostname, _ := os.Hostname()
	topic := prefix + "topics:network:" + hostname

	sidecar, err := syncsvc.Dial(ctx, server.Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer sidecar.Close()
	applied := make(chan struct{})
	go func() {
		_, _ = sidecar.SignalAndWait(ctx, prefix+"states:network-initialized", 0)
		_ = syncsvc.Subscribe(ctx, sidecar, topic, func(struct{}) bool { return false })
		close(applied)
		_, _ = sidecar.SignalAndWait(ctx, prefix+"states:shaped-"+hostname, 0)
	}()

	err = Invoke(ctx, env, io.Discard, func(ctx context.Context, in *Instance) error {
		addr, err := in.OpenNetwork(ctx, Shape{Latency: 25 * time.Millisecond, Loss: 0.5})
		if err != nil {
			return err
		}
		select {
		case <-applied:
		default:
			t.Error("did not wait for the callback")
		}
		if !addr.IsLoopback() {
			t.Errorf("picked %v from %s", addr, env.Subnet)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	want := `{"network":"default","enable":true,"default":{"latency":25000000,"jitter":0,"loss":0.5},` +
		`"callback_state":"shaped-` + hostname + `","routing_policy":"deny_all"}`
	if got := server.Items(topic); !slices.Equal(got, []string{want}) {
		t.Errorf("asked for %s", got)
	}
	if seq, _ := sidecar.SignalAndWait(ctx, prefix+"states:network-initialized", 0); seq != 2 {
		t.Errorf("the instance signalled the sidecar's state: count %d", seq)
	}
}
