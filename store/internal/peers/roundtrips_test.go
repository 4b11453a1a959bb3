package peers

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/recent"
)

func TestRoundTripFollowsTheLinkButNotItsQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		trips := roundTrips{recent.New[overlay.ID, roundTrip](1)}
		for _, link := range []time.Duration{20 * time.Millisecond, 600 * time.Millisecond, 5 * time.Millisecond} {
			for second := range 60 {
				queue := time.Duration(second%4) * 100 * time.Millisecond
				if trips.note("a", link+queue); second > 30 && trips.At("a").took != link {
					t.Fatalf("%d s after the link became %v, the estimate is %v", second, link, trips.At("a").took)
				}
				time.Sleep(time.Second)
			}
		}
	})
}
