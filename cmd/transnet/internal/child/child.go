// Package child runs a command in this process's place, and stops it when a context ends, as when a lock is lost.
package child

import (
	"context"
	"os"
	"os/exec"
	"os/signal"
	"time"
)

// Run gives a command this process's standard files and, from now on, its signals, and returns its exit status. If ctx
// ends first, it asks the command and its descendants to stop, kills them after grace, and returns the cause.
func Run(ctx context.Context, command *exec.Cmd, grace time.Duration) (int, error) {
	command.Stdin, command.Stdout, command.Stderr = os.Stdin, os.Stdout, os.Stderr
	signals := make(chan os.Signal, len(passedOn))
	for _, sig := range passedOn {
		if !signal.Ignored(sig) { // as under nohup, which the command then inherits
			signal.Reset(sig)
			signal.Notify(signals, sig)
		}
	}
	defer signal.Stop(signals)
	if ctx.Err() != nil {
		return 0, context.Cause(ctx)
	}
	g, err := start(command)
	if err != nil {
		return 0, err
	}
	defer g.close()
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = command.Wait() // ProcessState has the outcome
	}()
	for {
		select {
		case sig := <-signals:
			g.signal(sig)
		case <-exited:
			return statusOf(command.ProcessState), nil
		case <-ctx.Done():
			g.terminate()
			select {
			case <-exited:
			case <-time.After(grace):
			}
			g.signal(os.Kill)
			_ = command.Process.Kill() // in case it has left its group
			<-exited
			return 0, context.Cause(ctx)
		}
	}
}
