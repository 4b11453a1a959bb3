package clock_test

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/store/internal/clock"
)

func TestTermsAndVersionsRiseThoughTheTimeJumps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		random := rand.New(rand.NewPCG(1, 1))
		jumping := func() time.Time { return time.Now().Add(time.Duration(random.Int64N(int64(time.Hour)))) }
		c := clock.New("a", jumping)
		var term, version uint64
		for range 1000 {
			seen := term + random.Uint64N(1<<40)
			c.Observe(seen)
			term = c.NextTerm()
			if term <= seen {
				t.Fatalf("the term %d is not above %d", term, seen)
			}
			floor := uint64(jumping().UnixNano())
			next := c.NextVersion(floor)
			if next <= max(version, floor) {
				t.Fatalf("the version %d is not above %d and %d", next, version, floor)
			}
			version = next
		}
	})
}

func TestRivalsChooseDifferentTerms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := clock.New("a", time.Now), clock.New("b", time.Now)
		first, second := a.NextTerm(), b.NextTerm()
		if first == second {
			t.Errorf("both chose %d", first)
		}
		time.Sleep(time.Second)
		if later := clock.New("c", time.Now).NextTerm(); later <= max(first, second) {
			t.Errorf("the later term %d is not above the unseen %d and %d", later, first, second)
		}
	})
}
