package api

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

// hold takes a pool's place and transfers chunk bytes at each pause, until it is evicted or 30 s pass.
func hold(t *testing.T, p *pool, chunk int, pause time.Duration) {
	evicted := make(chan struct{})
	ticket, err := p.enter(t.Context(), func() { close(evicted) })
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		defer ticket.leave()
		for start := time.Now(); err == nil && time.Since(start) < 30*time.Second; {
			_, err = ticket.transfer(func([]byte) (int, error) {
				select {
				case <-time.After(pause):
					return chunk, nil
				case <-evicted:
					return 0, errors.New("evicted")
				}
			}, nil)
		}
	}()
}

func TestOnlyClientsThatDawdleLoseTheirPlace(t *testing.T) {
	for name, c := range map[string]struct {
		chunk int
		pause time.Duration
		want  error
	}{
		"stalled":   {0, time.Minute, nil},
		"trickling": {1, 70 * time.Millisecond, nil},
		"steady":    {streamBuffer, 70 * time.Millisecond, errBusy},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := newPool(1)
				hold(t, p, c.chunk, c.pause)
				time.Sleep(5 * time.Second)
				if len(p.slots) != 1 {
					t.Fatal("the place was taken away though nobody wanted it")
				}
				start := time.Now()
				_, err := p.enter(t.Context(), func() {})
				if !errors.Is(err, c.want) || err == nil && time.Since(start) > time.Second {
					t.Errorf("a newcomer got %v after %v, want %v", err, time.Since(start), c.want)
				}
				time.Sleep(time.Minute)
			})
		})
	}
}
