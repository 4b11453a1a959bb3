package overlay

import (
	"math"
	"time"
)

// never is a time so long ago that any span has passed since.
const never = time.Duration(math.MinInt64 / 2)

const ticksPerHeartbeat = 10

// timing holds every period and timeout, each a multiple of the heartbeat.
//
// Three must keep their order: pause < lease < dead - heartbeat. Then a node
// has stopped calling itself fresh before any other can have declared it dead.
type timing struct {
	heartbeat time.Duration
	maxStep   time.Duration // the most that a gap between two ticks counts towards any timeout

	late      time.Duration // a beat unanswered this long is followed by probes
	reprobe   time.Duration // between probes; all but the first also go through third nodes
	silent    time.Duration // unanswered this long, a peer is passed over by lookups
	dead      time.Duration // unanswered this long, a peer is dead if a third node has tried it too
	deadAlone time.Duration // the same where no third node answers either, so the fault may be ours

	pause time.Duration // a gap between ticks this long is a pause
	lease time.Duration // a round trip keeps the node fresh this long

	hop        time.Duration // the least wait for a lookup's next hop
	lookupLife time.Duration
	calm       time.Duration // links are looked up once the neighbours have been steady this long
	linkCheck  time.Duration // one link is checked this often
	watchLife  time.Duration // a Watch is honoured for at least this long
	remeasure  time.Duration // a round trip is measured at least this often
	maxBackoff time.Duration
	forget     time.Duration // a lost peer is given up on after this
}

func newTiming(heartbeat time.Duration) timing {
	beats := func(n float64) time.Duration { return time.Duration(n * float64(heartbeat)) }
	return timing{
		heartbeat:  heartbeat,
		maxStep:    beats(0.25),
		late:       beats(1.4),
		reprobe:    beats(0.5),
		silent:     beats(2.5),
		dead:       beats(4.5),
		deadAlone:  beats(6),
		pause:      beats(2.5),
		lease:      beats(3),
		hop:        beats(0.35),
		lookupLife: beats(10),
		calm:       beats(0.3),
		linkCheck:  beats(3),
		watchLife:  beats(900),
		remeasure:  beats(600),
		maxBackoff: beats(300),
		forget:     beats(7 * 24 * 3600),
	}
}
