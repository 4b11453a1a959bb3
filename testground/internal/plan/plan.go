// Package plan holds the Testground cases. Each starts real nodes, waits until their ring is what
// the full list of members says that it should be, and then checks every answer against that list.
package plan

import (
	"context"
	"fmt"
	"maps"

	"github.com/trans-net/transnet/testground/internal/instance"
)

// An experiment is what a case does with the settled network.
type experiment interface {
	run(context.Context, *network) error
}

// Run is the instance.Case for every case of the manifest.
func Run(ctx context.Context, in *instance.Instance) error {
	s, e, err := prepare(in.Env)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, s.timeout, fmt.Errorf("the run passed its timeout of %v", s.timeout))
	defer cancel()

	nw := &network{in: in, settings: s}
	defer nw.close()
	if err := nw.start(ctx); err != nil {
		return err
	}
	if err := e.run(ctx, nw); err != nil {
		return err
	}
	return nw.meet(ctx, "finished") // other instances may still need these nodes
}

// Check reports what Run would refuse in the case and parameters of env.
func Check(env instance.Env) error {
	_, _, err := prepare(env)
	return err
}

func prepare(env instance.Env) (settings, experiment, error) {
	const most = 1_000_000
	p := &params{left: maps.Clone(env.Params)}
	s := readSettings(p, env.Instances)
	var e experiment
	switch env.Case {
	case "hops":
		s.readMatrix(p)
		e = hops{lookups: p.count("lookups", 1, most)}
	case "churn":
		e = &churn{
			lookups:    p.count("lookups", 1, most),
			records:    p.count("records", 1, most),
			rounds:     p.count("rounds", 1, 1000),
			departures: p.percentage("departures", 100.0/victimSpacing) / 100,
		}
	case "range":
		e = ranges{
			queries:  p.count("queries", 1, most),
			records:  p.count("records", 1, most),
			coverage: p.percentage("coverage", 100) / 100,
		}
	default:
		return s, nil, fmt.Errorf("there is no case %q", env.Case)
	}
	return s, e, p.err()
}
