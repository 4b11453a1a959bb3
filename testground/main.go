// Command testground is the Testground plan: each instance runs real nodes and checks their answers.
// Testground starts it, or the runner in testground/local does. See docs/reference/testground.md.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/trans-net/transnet/testground/internal/instance"
	"github.com/trans-net/transnet/testground/internal/plan"
)

func main() {
	env, err := instance.ParseEnv(os.Getenv)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = instance.Invoke(ctx, env, os.Stdout, plan.Run)
	stop()
	if err != nil {
		os.Exit(1) // the final event has the cause
	}
}
