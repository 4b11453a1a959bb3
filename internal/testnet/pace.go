package testnet

import (
	"context"
	"runtime"
	"runtime/metrics"
	"time"

	"github.com/trans-net/transnet/internal/wait"
)

// awaitIdleCPU returns once several samples in a row have shown no backlog of runnable goroutines, or after limit. A
// new node is ready long before its work is done. If that work piles up, nodes think each other slow, and add to it.
func awaitIdleCPU(ctx context.Context, limit time.Duration) error {
	const looks, pause = 4, 25 * time.Millisecond
	runnable := []metrics.Sample{{Name: "/sched/goroutines/runnable:goroutines"}}
	for calm, end := 0, time.Now().Add(limit); calm < looks && time.Now().Before(end); calm++ {
		if err := wait.For(ctx, pause); err != nil {
			return err
		}
		if metrics.Read(runnable); runnable[0].Value.Uint64() > uint64(runtime.GOMAXPROCS(0)) {
			calm = -1
		}
	}
	return nil
}
