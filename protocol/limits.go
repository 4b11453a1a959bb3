package protocol

import (
	"sync/atomic"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
)

// Size limits.
const (
	maxFrame   = storepb.MaxMessage + maxHeader
	maxHeader  = 32
	maxOverlay = 32 << 10
	maxHello   = 24 << 10 // nearly all for the proof of a grant
	maxTwin    = 1 << 10
	maxRecord  = 2 << 10

	maxNetworkID = 128
	// statementPage is the size at which a frame of statements ends, so that a long list does not delay heartbeats.
	statementPage = 16 << 10

	// smallFrame is the largest request or response that shares the main lane with heartbeats.
	smallFrame = 8 << 10
	// writeChunk is the most that goes into one write, and so the most that a heartbeat waits behind.
	writeChunk = 64 << 10
	// readBuffer is the only buffer of an idle stream. Larger frames are read straight into their own.
	readBuffer = 512

	// leastCompressed is about a packet, below which compressing saves no time.
	leastCompressed = 1 << 10
	compressWindow  = 1 << 20
	compressors     = 2 // how many payloads can be compressed at once, and how many expanded

	maxStreams     = 6    // with one peer: two lanes, and those being replaced
	maxUrgent      = 1024 // overlay messages and other small frames waiting for one peer
	maxSentRecords = 1024 // records remembered as sent to one peer
	maxGiven       = 32   // addresses kept from earlier greetings of one peer
	maxBook        = 4096 // peers whose records are kept
)

// Budgets for bytes in flight. Requests have one budget for each depth, because a handler may itself wait for a request
// of a lower depth, and a shared budget could deadlock. Queued responses have a budget of their own.
const (
	peerShare    = 8 << 20
	nodeBudget   = 48 << 20
	assuredShare = 128 << 10 // what a peer gets even when others have taken the node's budget

	requestFloor = 32 << 10 // the least that a request counts for, since it also takes a goroutine
	waitingFloor = 512      // the same for a watch request, of which the store limits the number
	replyFloor   = 256

	depths = storepb.MaxDepth + 1
)

// The window of the bulk lane.
const (
	firstWindow = 96 << 10
	leastWindow = 16 << 10
	mostWindow  = 16 << 20
	reportEvery = 8 << 10 // bytes between reports; at most half of leastWindow, or the flow could deadlock

	writesPerWindow = 16
	maxFlowWrites   = mostWindow / reportEvery

	queueSlack    = 150 * time.Millisecond
	windowLife    = 1500 * time.Millisecond
	reportTimeout = time.Second
)

const (
	dialTimeout      = 8 * time.Second
	resolveTimeout   = 5 * time.Second
	handshakeTimeout = 10 * time.Second
	redialGap        = 100 * time.Millisecond
	searchTimeout    = time.Second
	searchGap        = 2 * time.Second
	twinTimeout      = 2 * time.Second
	byeTimeout       = 500 * time.Millisecond
)

// These timeouts are counted in the sweeper's ticks and not by the clock, so that a node that was paused or starved of
// CPU does not blame its peers.
const (
	tick = time.Second

	pingAfter    = 2
	silentAfter  = 8
	stalledAfter = 20  // a write that makes no progress
	slowAfter    = 120 // the reading of one large frame
	surplusAfter = 3   // a surplus stream that neither side writes to
	bulkIdle     = 20
	mainIdle     = 300
	forgetAfter  = 5 // a link without streams
	tidyEvery    = 15
)

// A budget bounds what all peers together may hold of the node's memory.
type budget struct{ total atomic.Int64 }

// take adds n to a peer's share, if there is room.
func (b *budget) take(share *atomic.Int64, n int64) bool {
	mine, total := share.Add(n), b.total.Add(n)
	if mine > peerShare || (mine > assuredShare && total > nodeBudget) {
		b.release(share, n)
		return false
	}
	return true
}

func (b *budget) release(share *atomic.Int64, n int64) {
	share.Add(-n)
	b.total.Add(-n)
}

func requestCost(size, depth int) int64 {
	floor := requestFloor
	if depth >= storepb.WaitingDepth {
		floor = waitingFloor
	}
	return int64(min(max(size, floor), peerShare))
}
