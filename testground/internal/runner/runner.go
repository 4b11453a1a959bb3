// Package runner runs the plan binary as separate processes, as Testground's local:exec runner
// does, against a sync service of its own.
package runner

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/trans-net/transnet/testground/internal/instance"
	"github.com/trans-net/transnet/testground/internal/syncsvc"
)

const group = "nodes"

// A Run is one execution of a case.
type Run struct {
	Binary     string
	Plan, Case string
	Params     []map[string]string // one for each instance
	Outputs    string              // gets GROUP/INDEX directories, like a collected run
	Log        *log.Logger         // gets the instances' messages
}

// ModuleRoot finds the checkout that the working directory is in.
func ModuleRoot(ctx context.Context) (string, error) {
	out, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/trans-net/transnet").Output()
	if err != nil {
		return "", fmt.Errorf("run this inside a checkout of TRANS-Net, with Go on the path: %w", err)
	}
	return strings.TrimSpace(string(out)), nil
}

// Build compiles a package of the module at root into dir, and returns the binary's path.
func Build(ctx context.Context, root, pkg, dir string) (string, error) {
	binary := filepath.Join(dir, "plan.exe") // Windows needs the suffix, and nothing else minds it
	cmd := exec.CommandContext(ctx, "go", "build", "-o", binary, pkg)
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building the plan: %w\n%s", err, out)
	}
	return binary, nil
}

// Execute starts the instances and waits for them. It succeeds only if each of them reported
// exactly one outcome, a success, both on its standard output and to the sync service.
func (r Run) Execute(ctx context.Context) error {
	service, err := syncsvc.Listen("127.0.0.1")
	if err != nil {
		return err
	}
	defer service.Close()
	env := instance.Env{
		Plan: r.Plan, Case: r.Case, Run: time.Now().Format("20060102T150405"),
		Instances: len(r.Params), Group: group, GroupInstances: len(r.Params),
		Subnet: "127.1.0.0/16", SyncAddr: service.Addr(),
	}

	// The first real fault ends the run, since an instance that was killed cannot warn the others.
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var wg sync.WaitGroup
	for i, params := range r.Params {
		env := env
		env.Params, env.OutputsPath = params, filepath.Join(r.Outputs, group, strconv.Itoa(i))
		wg.Go(func() {
			if err := r.instance(ctx, env); err != nil && !errors.Is(err, instance.ErrElsewhere) {
				fail(fmt.Errorf("instance %d: %w", i, err))
			}
		})
	}
	wg.Wait()
	if err := context.Cause(ctx); err != nil {
		return err
	}

	published, successes := service.Items(env.EventsTopic()), 0
	for _, item := range published {
		var e instance.Event
		if json.Unmarshal([]byte(item), &e) == nil && e.Success != nil && e.Success.Group == group {
			successes++
		}
	}
	if successes != env.Instances || len(published) != successes {
		return fmt.Errorf("%d instances published %d events, of which %d were successes", env.Instances, len(published), successes)
	}
	return nil
}

func (r Run) instance(ctx context.Context, env instance.Env) error {
	if err := os.MkdirAll(env.OutputsPath, 0o755); err != nil {
		return err
	}
	stderr, err := os.Create(filepath.Join(env.OutputsPath, "run.err"))
	if err != nil {
		return err
	}
	defer stderr.Close()

	cmd := exec.CommandContext(ctx, r.Binary)
	cmd.Env = append(os.Environ(), env.Environ()...)
	cmd.Stderr = stderr
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	outcomes := r.follow(stdout)
	_ = cmd.Wait() // exit codes are not graded

	if len(outcomes) != 1 {
		return fmt.Errorf("printed %d outcomes instead of one (%v)%s", len(outcomes), cmd.ProcessState, tail(stderr.Name()))
	}
	switch fault := outcomes[0].Fault(); {
	case fault == nil:
		return nil
	case fault.Error == instance.ErrElsewhere.Error():
		return instance.ErrElsewhere
	default:
		return errors.New(strings.TrimSpace(fault.Error + "\n" + fault.Stacktrace))
	}
}

// follow logs an instance's messages and returns its final events.
func (r Run) follow(stdout io.Reader) (outcomes []instance.Event) {
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		var line instance.Line
		switch err := json.Unmarshal(lines.Bytes(), &line); {
		case err != nil:
			r.Log.Print(lines.Text())
		case line.Event.Message != nil:
			r.Log.Print(line.Event.Message.Text)
		case line.Event.Success != nil || line.Event.Fault() != nil:
			outcomes = append(outcomes, line.Event)
		}
	}
	_, _ = io.Copy(io.Discard, stdout) // drain what follows a line over 64 KiB, where Testground stops reading too
	return outcomes
}

// tail returns the last panic in a file of standard error, or else its end.
func tail(path string) string {
	const most = 2000
	text, _ := os.ReadFile(path)
	start := max(bytes.LastIndex(text, []byte("panic: ")), bytes.LastIndex(text, []byte("fatal error: ")))
	if start < 0 {
		start = max(0, len(text)-most)
	}
	return strings.TrimRight("\n"+string(text[start:min(len(text), start+most)]), "\n")
}
