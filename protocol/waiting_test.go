package protocol

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

func TestFloodOfWaitingPeersDisplacesOnlyItself(t *testing.T) {
	for name, flooder := range map[string]func(i int) netip.Addr{
		"one address":    func(int) netip.Addr { return netip.MustParseAddr("192.0.2.9") },
		"one IPv6 block": func(i int) netip.Addr { return netip.MustParseAddr(fmt.Sprintf("2001:db8::%x", i)) },
	} {
		var list waitingList
		began := time.Now()
		genuine := WaitingPeer{"genuine", netip.MustParseAddr("192.0.2.1"), began}
		list.note(genuine.ID, genuine.IP, began)
		list.note(genuine.ID, genuine.IP, began.Add(time.Second))
		for i := range 2 * MaxWaiting {
			list.note(peer.ID(fmt.Sprint(i)), flooder(i), began.Add(2*time.Second))
		}
		if got := list.list(began.Add(3 * time.Second)); len(got) != MaxWaiting || !slices.Contains(got, genuine) {
			t.Errorf("after a flood from %s, %d peers wait, and the first is among them: %v", name, len(got), slices.Contains(got, genuine))
		}
		if got := list.list(began.Add(3*time.Second + waitingLife)); len(got) > 0 {
			t.Errorf("%d peers that have stopped asking still wait", len(got))
		}
	}
}
