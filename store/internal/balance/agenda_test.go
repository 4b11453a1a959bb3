package balance

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/store/internal/registry"
	"github.com/trans-net/transnet/store/internal/storetest"
)

func TestAgendaLooksLessOftenUntilThereIsNews(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, c := newAgenda(), new(registry.Collection)
		looksInAMinute := func() (looks int) {
			for range 60 {
				if _, due := a.take(c); due {
					looks++
				}
				time.Sleep(time.Second)
			}
			return looks
		}
		a.add(c)
		first, second := looksInAMinute(), looksInAMinute()
		if second == 0 || second >= first {
			t.Errorf("%d looks in the first minute, and %d in the second", first, second)
		}

		a.add(c)
		a.finish(c)
		storetest.Equal(t, "left after news during a look", len(a.collections()), 1)
		storetest.Equal(t, "the looks after news", looksInAMinute(), first)
		a.finish(c)
		storetest.Equal(t, "left at the end", len(a.collections()), 0)
	})
}

func TestGrowthIsWaitedForButNotForever(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := growth{since: time.Now()}
		storetest.Equal(t, "fast growth", g.goesOn(1000), true)
		storetest.Equal(t, "a short lull", g.goesOn(1000), true)
		time.Sleep(growthPause)
		storetest.Equal(t, "slow growth", g.goesOn(1010), false)
		storetest.Equal(t, "fast growth again", g.goesOn(2000), true)
		time.Sleep(growthWait)
		storetest.Equal(t, "lasting growth", g.goesOn(4000), false)
	})
}
