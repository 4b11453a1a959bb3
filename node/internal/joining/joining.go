// Package joining takes a node into its network through the bootstrap peers, and says what keeps it out. It calls the
// protocol, the ring, the reachability monitor and the grants' clock. Its only callback is [Config.OnGreeted].
package joining

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	logging "github.com/ipfs/go-log/v2"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node/internal/grants"
	"github.com/trans-net/transnet/node/internal/incident"
	"github.com/trans-net/transnet/node/internal/stack"
	"github.com/trans-net/transnet/protocol"
	"github.com/trans-net/transnet/store"
)

const (
	greetTimeout   = 20 * time.Second
	resolveTimeout = 6 * time.Second
	// The pause between rounds doubles between these.
	firstBootstrapPause = 200 * time.Millisecond
	lastBootstrapPause  = 5 * time.Second
	// WaitingPause is the longest pause between a waiting node's requests, and so the most that an admission lags.
	WaitingPause = 2 * time.Second
	// idleBootstrapPause is the pause once the node has found its ring without a bootstrap peer.
	idleBootstrapPause = time.Minute
	complainEvery      = 30 * time.Second
	// askTimeout is how long a bootstrap peer has to say whether this node must still wait.
	askTimeout = 3 * time.Second

	maxDNSDepth = 4
	maxResolved = 32 // addresses taken from one /dnsaddr, and nested lookups in one round
)

var log = logging.Logger("transnet")

// Config is what a Joiner needs besides the stack.
type Config struct {
	Addrs     []ma.Multiaddr // the bootstrap addresses
	Resolver  *madns.Resolver
	Incidents *incident.Journals
	Clock     *grants.Clock
	// Admission is the advice to give while the node waits to be admitted, and Waiting the error to return then.
	Admission string
	Waiting   error
	// OnGreeted is called when a bootstrap peer has let the node in, before the node joins through it.
	OnGreeted func()
}

// A Joiner knows how the node's attempts to join are going.
type Joiner struct {
	*stack.Stack
	Config

	// refused ends, with the refusal as its cause, if all bootstrap peers are of another network or keep the node out.
	refused context.Context
	refuse  context.CancelCauseFunc
	// uninvited is closed once a peer has said that this node needs a grant. The node may still be admitted later.
	uninvited     chan struct{}
	noteUninvited func()

	mu      sync.Mutex
	failure string
}

// New returns a joiner that does nothing until Run.
func New(s *stack.Stack, cfg Config) *Joiner {
	j := &Joiner{Stack: s, Config: cfg, uninvited: make(chan struct{})}
	j.refused, j.refuse = context.WithCancelCause(context.Background())
	j.noteUninvited = sync.OnceFunc(func() { close(j.uninvited) })
	return j
}

// Refused is closed once there is a Refusal.
func (j *Joiner) Refused() <-chan struct{} { return j.refused.Done() }

// Refusal returns nil, or the reason why trying again would not help.
func (j *Joiner) Refusal() error { return context.Cause(j.refused) }

// Trouble says why the last round reached nobody, or is empty.
func (j *Joiner) Trouble() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.failure
}

// An Attempt is the outcome of trying one bootstrap peer.
type Attempt struct {
	target string
	err    error
	Hint   string // what the operator can do
	waits  bool   // the peer would let the node in once it is admitted
}

func (a Attempt) String() string {
	return fmt.Sprintf("bootstrap peer %s: %s", a.target, dialCause(a.err))
}

// Refused reports whether the peer answered, and trying again would not help.
func (a Attempt) Refused() bool {
	return errors.Is(a.err, protocol.ErrMismatch) || errors.Is(a.err, store.ErrDenied) && !a.waits
}

// Run greets the bootstrap peers until one answers, and again whenever the node finds itself alone.
func (j *Joiner) Run(ctx context.Context) {
	if len(j.Addrs) == 0 {
		return
	}
	var complained time.Time
	for pause, met := firstBootstrapPause, false; ; pause = min(2*pause, lastBootstrapPause) {
		if !met || len(j.Ring.View().Successors) == 0 {
			failures, reached := j.Greet(ctx)
			if ctx.Err() != nil {
				return
			}
			met = met || reached
			j.note(failures, reached, j.Ring.View().Joined)
			if !reached && time.Since(complained) > complainEvery && j.Refusal() == nil && !j.Waits() {
				complained = time.Now()
				log.Warnf("still trying to reach %s", j.Trouble())
			}
		}
		delay := pause/2 + rand.N(pause)
		if !met && len(j.Ring.View().Successors) > 0 {
			delay = idleBootstrapPause
		} else if j.Waits() {
			delay = min(delay, WaitingPause)
		}
		if wait.For(ctx, delay) != nil {
			return
		}
	}
}

func (j *Joiner) note(failures []Attempt, reached, joined bool) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.failure = ""; reached || len(failures) == 0 {
		return
	}
	first := failures[0]
	j.failure = strings.TrimSuffix(fmt.Sprintf("%v. %s", first, first.Hint), ".")
	if joined || slices.ContainsFunc(failures, func(a Attempt) bool { return !a.Refused() }) {
		return
	}
	if errors.Is(first.err, store.ErrDenied) {
		j.refuse(fmt.Errorf("bootstrap peer %s: %w. %s", first.target, first.err, first.Hint))
	} else {
		j.refuse(fmt.Errorf("bootstrap peer %s is of a %w. %s", first.target, first.err, first.Hint))
	}
}
