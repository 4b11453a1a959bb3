// Command local runs a case of the Testground plan without Testground, and prints its report:
//
//	go run ./testground/local hops --nodes 100 --instances 10
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"maps"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/trans-net/transnet/internal/cmdline"
	"github.com/trans-net/transnet/testground/internal/instance"
	"github.com/trans-net/transnet/testground/internal/manifest"
	"github.com/trans-net/transnet/testground/internal/plan"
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
	job, err := parseFlags(c, args[1:], stdout)
	if err != nil {
		return err
	}

	scratch, err := os.MkdirTemp("", "transnet-plan-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	keep := job.Outputs != ""
	if !keep {
		job.Outputs = filepath.Join(scratch, "outputs")
	}
	job.Plan, job.Log = m.Name, log.New(stderr, "", log.Ltime)
	if job.Binary == "" {
		job.Log.Print("building the plan")
		if job.Binary, err = runner.Build(ctx, root, m.Builders["exec:go"].Package, scratch); err != nil {
			return err
		}
	}
	if err := job.Execute(ctx); err != nil {
		return fmt.Errorf("the run failed: %w", err)
	}

	r, err := report.Read(job.Outputs)
	if err != nil {
		return err
	}
	if err := r.WriteTables(stdout); err != nil || !keep {
		return err
	}
	return r.SavePlot(filepath.Join(job.Outputs, "hops.svg"))
}

// parseFlags offers each parameter of the case as a flag, and shares the nodes among the instances.
func parseFlags(c manifest.Case, args []string, help io.Writer) (runner.Run, error) {
	const perInstance = "nodes_per_instance"
	job := runner.Run{Case: c.Name}
	flags := flag.NewFlagSet(c.Name, flag.ContinueOnError)
	nodes := flags.Int("nodes", 20, "nodes in all")
	instances := flags.Int("instances", 1, "processes that share the nodes")
	flags.StringVar(&job.Outputs, "out", "", "a new `directory` in which to keep the outputs and the plot")
	flags.StringVar(&job.Binary, "binary", "", "the `path` of a plan binary to use instead of building one")
	params := c.Defaults()
	for name, p := range c.Params {
		if name != perInstance {
			flags.Func(name, fmt.Sprintf("%s (default %s)", p.Desc, p.Default), func(value string) error {
				params[name] = value
				return nil
			})
		}
	}
	if err := cmdline.Parse(flags, args, help); err != nil {
		return job, err
	}
	if *instances < c.Instances.Min || *instances > min(*nodes, c.Instances.Max) {
		return job, fmt.Errorf("cannot share %d nodes among %d instances", *nodes, *instances)
	}
	if entries, _ := os.ReadDir(job.Outputs); len(entries) > 0 {
		return job, fmt.Errorf("%s is not empty, and the report would mix two runs", job.Outputs)
	}

	for i := range *instances {
		params[perInstance] = strconv.Itoa((*nodes + i) / *instances)
		if err := plan.Check(instance.Env{Case: c.Name, Params: params, Instances: *instances}); err != nil {
			return job, err
		}
		job.Params = append(job.Params, maps.Clone(params))
	}
	return job, nil
}
