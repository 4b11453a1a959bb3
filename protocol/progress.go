package protocol

import (
	"fmt"
	"math/rand/v2"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// streamNumberFor returns what the opener of a stream puts into its hello. Within one machine there is no queue to fear.
func streamNumberFor(conn network.Conn, lane wirepb.Lane) uint64 {
	sameMachine := isDirect(conn) && addrscope.Of(conn.RemoteMultiaddr()) == addrscope.Machine
	if lane != wirepb.Lane_BULK || sameMachine {
		return 0
	}
	return rand.Uint64() | 1
}

// startReporting has both directions of a stream held to the link's window, if the opener asked.
func (st *stream) startReporting(number uint64) {
	if number != 0 && st.lane == wirepb.Lane_BULK {
		st.number, st.flow = number, newFlow(&st.link.bulkWindow)
		st.read = uint64(st.in.Buffered())
	}
}

// reportRead is for the stream's reader. The report goes in the main lane, where no large frame is in its way.
func (st *stream) reportRead(bytes int) {
	st.read += uint64(bytes)
	if st.read-st.readReported < reportEvery {
		return
	}
	st.readReported = st.read
	progress := &wirepb.Progress{Stream: st.number, Bytes: st.read}
	st.link.sendUrgent(outgoing{buf: encodeFrame(wirepb.Kind_PROGRESS, progress)})
}

func (l *link) receiveProgress(body []byte) error {
	var progress wirepb.Progress
	if err := progress.UnmarshalVTUnsafe(body); err != nil {
		return fmt.Errorf("%w: %w", errMalformed, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, st := range l.streams {
		if st.flow != nil && st.number == progress.Stream {
			st.flow.report(progress.Bytes)
		}
	}
	return nil
}
