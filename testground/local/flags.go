package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"strconv"

	"github.com/trans-net/transnet/internal/cmdline"
	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/overlay/sim"
	"github.com/trans-net/transnet/testground/internal/instance"
	"github.com/trans-net/transnet/testground/internal/manifest"
	"github.com/trans-net/transnet/testground/internal/plan"
	"github.com/trans-net/transnet/testground/internal/runner"
)

const (
	perInstance = "nodes_per_instance"
	// maxOnSockets is about as many nodes as one process has file descriptors for.
	maxOnSockets = 100
	// maxInSweep is as many nodes as a small machine runs without adding delays of its own.
	maxInSweep = 1000
)

// A job is what the command was asked to do.
type job struct {
	runs        []runner.Run // one for each size
	sizes       []int
	matrix      *sim.Matrix
	out, binary string
}

// sweep reports whether the job compares runs with the simulator over sizes, and does not plot one run's histogram.
func (j job) sweep() bool { return len(j.sizes) > 1 || j.matrix != nil }

// parseFlags offers each parameter of the case as a flag, and checks every run before any starts.
func parseFlags(c manifest.Case, args []string, help io.Writer) (j job, err error) {
	flags := flag.NewFlagSet(c.Name, flag.ContinueOnError)
	nodes := flags.String("nodes", "20", "nodes in all; for hops, a `list` of sizes with commas")
	instances := flags.Int("instances", 1, "processes that share the nodes")
	flags.StringVar(&j.out, "out", "", "a new `directory` in which to keep the outputs and the plot")
	flags.StringVar(&j.binary, "binary", "", "the `path` of a plan binary to use instead of building one")
	given := map[string]string{}
	for name, p := range c.Params {
		if name != perInstance {
			flags.Func(name, fmt.Sprintf("%s (default %q)", p.Desc, p.Default), func(value string) error {
				given[name] = value
				return nil
			})
		}
	}
	if err := cmdline.Parse(flags, args, help); err != nil {
		return j, err
	}
	if j.sizes, err = cmdline.Sizes("nodes", *nodes); err != nil {
		return j, err
	}
	if name := given["rtt"]; name != "" {
		if j.matrix, err = sim.OpenMatrix(name); err != nil {
			return j, fmt.Errorf("--rtt: %w", err)
		}
	}
	switch entries, _ := os.ReadDir(j.out); {
	case len(entries) > 0:
		return j, fmt.Errorf("%s is not empty, and the report would mix two runs", j.out)
	case j.sweep() && c.Name != "hops":
		return j, errors.New("only the case hops takes several sizes")
	case j.sweep() && j.sizes[len(j.sizes)-1] > maxInSweep:
		return j, fmt.Errorf("with --rtt or several sizes, --nodes is at most %d, not %d", maxInSweep, j.sizes[len(j.sizes)-1])
	}
	for _, size := range j.sizes {
		run, err := share(c, given, size, *instances)
		if err != nil {
			return j, err
		}
		j.runs = append(j.runs, run)
	}
	return j, nil
}

// share divides the nodes among the instances, and picks links, a heartbeat and a timeout unless those were given.
func share(c manifest.Case, given map[string]string, nodes, instances int) (runner.Run, error) {
	run, params := runner.Run{Case: c.Name}, c.Defaults()
	if instances < c.Instances.Min || instances > min(nodes, c.Instances.Max) {
		return run, fmt.Errorf("cannot share %d nodes among %d instances", nodes, instances)
	}
	if given["rtt"] != "" || instances == 1 && nodes > maxOnSockets {
		params["links"] = "memory"
	}
	params["heartbeat"] = testnet.Heartbeat(nodes).String()
	if given["rtt"] != "" {
		params["timeout"] = "30m" // each wave of joins takes many round trips
	}
	maps.Copy(params, given)
	for i := range instances {
		params[perInstance] = strconv.Itoa((nodes + i) / instances)
		if err := plan.Check(instance.Env{Case: c.Name, Params: params, Instances: instances}); err != nil {
			return run, err
		}
		run.Params = append(run.Params, maps.Clone(params))
	}
	return run, nil
}
