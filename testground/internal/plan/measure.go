package plan

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/testground/internal/metric"
)

// patience is how many heartbeats an operation may go on failing. A dead node is noticed in five.
const patience = 60

// errWrong marks an answer that came without an error but was wrong. It fails the run, whereas any other error only
// lowers the success rate.
var errWrong = errors.New("wrong answer")

// A cost is the work that an operation took, by measure.
type cost map[string]float64

// An operation asks the network something and checks the answer.
type operation func(context.Context) (cost, error)

const retryPause = 100 * time.Millisecond

// attempt runs an operation once and records the result.
func (nw *network) attempt(ctx context.Context, series metric.Series, op operation) error {
	began := time.Now()
	cost, err := op(ctx)
	if err != nil {
		nw.in.Record(series.Name(metric.Answered), 0)
		return err
	}
	nw.in.Record(series.Name(metric.Latency), time.Since(began).Seconds()*1000)
	nw.in.Record(series.Name(metric.Answered), 1)
	for measure, n := range cost {
		nw.in.Record(series.Name(measure), n)
	}
	return nil
}

// insist records an operation's first attempt, and then repeats it until it is answered.
func (nw *network) insist(ctx context.Context, series metric.Series, op operation) error {
	ctx, cancel := context.WithTimeout(ctx, patience*max(nw.heartbeat, time.Second))
	defer cancel()
	err := nw.attempt(ctx, series, op)
	for err != nil && !errors.Is(err, errWrong) && wait.For(ctx, retryPause) == nil {
		_, err = op(ctx)
	}
	if err != nil {
		return fmt.Errorf("%s in the %s ring: %w", series.Op, series.Phase, err)
	}
	return nil
}

// retry repeats attempt until it succeeds or ctx ends.
func retry(ctx context.Context, attempt func() error) error {
	err := attempt()
	for err != nil {
		if wait.For(ctx, retryPause) != nil {
			return fmt.Errorf("%w: %w", err, context.Cause(ctx))
		}
		err = attempt()
	}
	return nil
}
