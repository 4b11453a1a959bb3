package protocol

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"golang.org/x/sync/semaphore"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// A link is all that a node shares with one peer. Calls belong to the link and not to a stream,
// so an answer may come on any of them, and streams can be replaced without losing a frame.
// An idle link has no goroutine but the reader of each stream.
type link struct {
	s  *Service
	id peer.ID

	sending    [depths]*semaphore.Weighted // keeps this node's requests within the peer's limits
	handling   [depths]atomic.Int64        // the peer's shares of the service's budgets for requests
	replies    atomic.Int64
	bulkWindow window
	messages   *semaphore.Weighted // limits the programs' messages in flight to the peer

	used  atomic.Bool // the link has been used since the last tick
	heard atomic.Bool // the peer has shown a sign of life since the last tick

	mu          sync.Mutex
	lanes       [2]lane
	streams     []*stream           // oldest first
	calls       map[uint64]*call    // those that await an answer
	scope       addrscope.Scope     // how near the peer is
	sentRecords map[uint64]struct{} // hashes of the recordSets that the peer has been sent

	failure  error // the error of the last dial, nil after a success
	failedAt time.Time
	failedOn *entry // the addresses that were tried
	searched time.Time
	given    []ma.Multiaddr // the addresses that were passed to Greet

	network       networkID // the identity that the peer gave for its network
	checkingTwins bool      // checkTwins is running

	swept sweepState
}

func newLink(s *Service, id peer.ID) *link {
	l := &link{s: s, id: id, calls: make(map[uint64]*call), messages: semaphore.NewWeighted(MessagesPerPeer)}
	for depth := range l.sending {
		l.sending[depth] = semaphore.NewWeighted(peerShare)
	}
	for i := range l.lanes {
		ln := &l.lanes[i]
		ln.id = wirepb.Lane(i)
		ln.flush = func() { l.flush(ln) }
	}
	return l
}

func (l *link) main() *lane { return &l.lanes[wirepb.Lane_MAIN] }
func (l *link) bulk() *lane { return &l.lanes[wirepb.Lane_BULK] }

func (l *link) mainStream() *stream {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.main().current
}

// attach starts using a stream whose handshake is done. The newest stream of a lane is
// the one written to, since an older one may belong to a peer that has restarted.
func (l *link) attach(st *stream) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.s.workers.spawn(st.serve) {
		return // the service has closed, which resets the stream
	}
	if len(l.streams) >= maxStreams {
		l.s.workers.spawn(l.streams[0].reset)
		l.drop(l.streams[0], errReplaced)
	}
	l.streams = append(l.streams, st)
	l.failure = nil
	ln := &l.lanes[st.lane]
	ln.current, ln.idle = st, 0
	if ln == l.main() {
		l.scope, l.sentRecords, l.swept.silent = st.scope, nil, 0
		ln.urgent = append(ln.urgent, outgoing{}) // an empty frame prompts a write, which carries this node's records
	}
	l.wake(ln)
	if st.announced != l.s.NetworkID() {
		l.announceNetwork()
	}
	l.suspectTwins(st)
}

// follow makes two peers agree on one stream when both have opened one at once. The peer with the greater ID switches
// to the stream that the other peer writes on.
func (l *link) follow(st *stream) {
	l.mu.Lock()
	defer l.mu.Unlock()
	ln := &l.lanes[st.lane]
	if !st.retired && l.id < l.s.host.ID() && (ln.current == nil || ln.current.relayed || !st.relayed) {
		ln.current = st
	}
}

// retire stops writing to a stream and closes this side of it. The peer then does the same,
// and both go on reading to the end. The caller holds l.mu.
func (l *link) retire(st *stream) {
	if st.retired {
		return
	}
	l.deselect(st)
	st.quiet = 0
	l.s.workers.spawn(st.closeWrite)
}

// deselect stops the use of a stream for new frames, and picks another for its lane. The caller holds l.mu.
func (l *link) deselect(st *stream) {
	st.retired = true
	if ln := &l.lanes[st.lane]; ln.current == st {
		ln.current = nil
		for _, other := range l.streams {
			if other.lane == st.lane && !other.retired {
				ln.current = other
			}
		}
		l.wake(ln)
	}
}

// drop forgets a stream. If it broke, the calls that may have lost a frame on it fail. The caller holds l.mu.
func (l *link) drop(st *stream, err error) {
	i := slices.Index(l.streams, st)
	if i < 0 {
		return
	}
	l.streams = slices.Delete(l.streams, i, i+1)
	if err != nil {
		carriedAnswers := l.lanes[st.lane].current == st
		for _, c := range l.calls {
			if c.sentOn == st || c.sentOn != nil && carriedAnswers {
				l.finish(c, answer{err: err})
			}
		}
	}
	l.deselect(st)
}

// abort ends all streams and calls of the link, and discards what is queued.
func (l *link) abort(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := range l.lanes {
		l.discard(&l.lanes[i], err)
	}
	for _, c := range l.calls {
		l.finish(c, answer{err: err})
	}
	for _, st := range slices.Clone(l.streams) {
		l.drop(st, err)
		l.s.workers.spawn(st.reset)
	}
}
