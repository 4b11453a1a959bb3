// Command local runs a case of the Testground plan without Testground, and prints its report:
//
//	go run ./testground/local hops --nodes 100 --instances 10
//	go run ./testground/local hops --nodes 50,100,200 --rtt world --out results
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/trans-net/transnet/testground/internal/manifest"
	"github.com/trans-net/transnet/testground/internal/report"
	"github.com/trans-net/transnet/testground/internal/runner"
)

const usage = `Usage: go run ./testground/local hops|churn|range [flags]

Builds the Testground plan, runs one case as separate processes on loopback, and prints the report.
Put --help after a case to see its flags.`

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	if len(args) == 1 && (args[0] == "-h" || args[0] == "--help") {
		_, err := fmt.Fprintln(stdout, usage)
		return err
	}
	if len(args) == 0 || strings.HasPrefix(args[0], "-") {
		return fmt.Errorf("name a case first\n\n%s", usage)
	}
	root, err := runner.ModuleRoot(ctx)
	if err != nil {
		return err
	}
	m, err := manifest.Load(root)
	if err != nil {
		return err
	}
	c, err := m.Case(args[0])
	if err != nil {
		return err
	}
	j, err := parseFlags(c, args[1:], stdout)
	if err != nil {
		return err
	}

	scratch, err := os.MkdirTemp("", "transnet-plan-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	logger := log.New(stderr, "", log.Ltime)
	if j.binary == "" {
		logger.Print("building the plan")
		if j.binary, err = runner.Build(ctx, root, m.Builders["exec:go"].Package, scratch); err != nil {
			return err
		}
	}
	for i := range j.runs {
		r := &j.runs[i]
		r.Plan, r.Binary, r.Log, r.Outputs = m.Name, j.binary, logger, cmp.Or(j.out, filepath.Join(scratch, "outputs"))
		if j.sweep() {
			r.Outputs = filepath.Join(r.Outputs, strconv.Itoa(j.sizes[i]))
		}
	}
	if j.sweep() {
		return j.runSweep(ctx, stdout)
	}
	r, err := execute(ctx, j.runs[0], stdout)
	if err != nil || j.out == "" {
		return err
	}
	return r.SavePlot(filepath.Join(j.out, "hops.svg"))
}

func execute(ctx context.Context, run runner.Run, stdout io.Writer) (*report.Report, error) {
	if err := run.Execute(ctx); err != nil {
		return nil, fmt.Errorf("the run failed: %w", err)
	}
	r, err := report.Read(run.Outputs)
	if err != nil {
		return nil, err
	}
	return r, r.WriteTables(stdout)
}

func (j job) runSweep(ctx context.Context, stdout io.Writer) error {
	sweep := report.Sweep{Matrix: j.matrix}
	for _, run := range j.runs {
		r, err := execute(ctx, run, stdout)
		if err == nil {
			err = sweep.Add(ctx, r)
		}
		if err == nil && j.out != "" {
			err = sweep.Save(j.out) // after each size, so that a failure loses no earlier one
		}
		if err != nil {
			return err
		}
		fmt.Fprintln(stdout)
	}
	_, err := fmt.Fprintln(stdout, sweep.Table())
	return err
}
