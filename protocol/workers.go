package protocol

import "sync"

// workers owns the service's goroutines. It keeps finished ones for up to a tick, because
// growing a new stack for every request costs more than many requests do.
type workers struct {
	idle chan func()

	mu      sync.RWMutex
	stopped bool
	running sync.WaitGroup
}

// spawn runs a long job on a goroutine of its own. It reports false after stop.
func (w *workers) spawn(job func()) bool {
	w.mu.RLock()
	defer w.mu.RUnlock()
	if !w.stopped {
		w.running.Go(job)
	}
	return !w.stopped
}

// run runs a short job, on an idle goroutine if there is one. After stop it does nothing.
func (w *workers) run(job func()) {
	select {
	case w.idle <- job:
	default:
		w.spawn(func() { w.work(job) })
	}
}

func (w *workers) work(job func()) {
	for job != nil {
		job()
		job = <-w.idle // nil ends the goroutine; a select on a second channel would cost a few per cent
	}
}

// dismiss ends the goroutines that are idle now.
func (w *workers) dismiss() {
	for {
		select {
		case w.idle <- nil:
		default:
			return
		}
	}
}

// stop waits for all jobs to end.
func (w *workers) stop() {
	w.mu.Lock()
	w.stopped = true
	w.mu.Unlock()
	ended := make(chan struct{})
	go func() {
		w.running.Wait()
		close(ended)
	}()
	for {
		select {
		case w.idle <- nil:
		case <-ended:
			return
		}
	}
}
