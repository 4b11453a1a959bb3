package protocol

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

func (r *rawPeer) request(call int, req *storepb.Request) {
	_, _ = r.Write(header{kind: wirepb.Kind_REQUEST, call: uint64(call) + 1}.encode(req, req.SizeVT()))
}

func TestFloodingPeersAreBoundedAndStarveNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		victim, honest := lab.peer(), lab.peer()
		var stuck atomic.Int64
		victim.handle = func(ctx context.Context, req *storepb.Request) *storepb.Response {
			if string(req.Get.Key) == "flood" {
				stuck.Add(1)
				<-ctx.Done()
			}
			return echo(ctx, req)
		}
		const flooders = 10
		for i := range flooders {
			flooder, _ := lab.raw(lab.host("10.0.0.2"), victim, goodHello())
			go flooder.drain()
			for call := range 1000 {
				flooder.request(call, request([]byte("flood"), 0))
			}
			settle()
			if i == 0 && stuck.Load() != peerShare/requestFloor {
				t.Errorf("one peer has %d requests in flight, want %d", stuck.Load(), peerShare/requestFloor)
			}
		}
		if limit := int64(nodeBudget+flooders*assuredShare) / requestFloor; stuck.Load() > limit {
			t.Errorf("%d requests are in flight, and the limit is %d", stuck.Load(), limit)
		}
		if err := honest.ask(victim.id, nil, 0, time.Millisecond); err != nil {
			t.Error(err)
		}
	})
}

func TestAPeerThatDoesNotReadIsBoundedAndCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		victim, honest := lab.peer(), lab.peer()
		h := lab.host("10.0.0.2")
		main, _ := lab.raw(h, victim, goodHello())
		hello := goodHello()
		hello.Lane = wirepb.Lane_BULK
		lab.raw(h, victim, hello)
		for call := range 100 {
			main.request(call, request(nil, 1<<20))
		}
		settle()
		if held := victim.replies.total.Load(); held == 0 || held > peerShare {
			t.Errorf("responses hold %d bytes, and the limit is %d", held, peerShare)
		}
		if err := honest.ask(victim.id, nil, 1<<20, time.Second); err != nil {
			t.Error(err)
		}
		// Pings keep it from counting as silent.
		for range stalledAfter + 3 {
			time.Sleep(tick)
			_, _ = main.Write(header{kind: wirepb.Kind_PING}.encode(nil, 0))
		}
		if held := victim.replies.total.Load(); held != 0 {
			t.Errorf("responses still hold %d bytes", held)
		}
	})
}

func TestMalformedInputEndsOnlyItsStream(t *testing.T) {
	frame := func(kind wirepb.Kind, payload []byte) []byte {
		return protowire.AppendBytes(nil, must((&wirepb.Frame{Kind: kind, Payload: payload}).MarshalVT()))
	}
	for name, input := range map[string][]byte{
		"oversized frame":   protowire.AppendVarint(nil, maxFrame+1),
		"endless length":    []byte("\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff"),
		"not a frame":       []byte("\x03\xff\xff\xff"),
		"half a frame":      protowire.AppendVarint(nil, 1<<20),
		"bad request":       frame(wirepb.Kind_REQUEST, []byte{0xff}),
		"bad record":        frame(wirepb.Kind_RECORD, must((&wirepb.Record{Peer: []byte("x"), Seq: 1, Envelope: []byte("y")}).MarshalVT())),
		"oversized message": encodeOverlay(&overlay.Message{Path: make([]overlay.ID, maxOverlay)}),
		"second hello":      header{kind: wirepb.Kind_HELLO}.encodeProto(goodHello()),
	} {
		synctest.Test(t, func(t *testing.T) {
			lab := newLab(t)
			victim, honest := lab.peer(), lab.peer()
			bad, _ := lab.raw(lab.host("10.0.0.2"), victim, goodHello())
			start := time.Now()
			_, _ = bad.Write(input)
			bad.drain()
			limit := tick
			if name == "half a frame" {
				limit = (slowAfter + 2) * tick
			}
			if took := time.Since(start); took > limit || len(victim.messages()) > 0 {
				t.Errorf("%s: the stream ended after %v, with %d messages delivered", name, took, len(victim.messages()))
			}
			if err := honest.ask(victim.id, nil, 0, time.Second); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		})
	}
}

func TestUnknownKindsAreSkipped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		p := lab.peer()
		newer, _ := lab.raw(lab.host("10.0.0.2"), p, goodHello())
		must(newer.Write(header{kind: 99}.encodeProto(goodHello())))
		must(newer.Write(encodeOverlay(&overlay.Message{Kind: overlay.Beat})))
		settle()
		if len(p.messages()) != 1 {
			t.Error("the message after an unknown frame was lost")
		}
	})
}

func TestStreamsOfOnePeerAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		victim, h := lab.peer(), lab.host("10.0.0.2")
		for range 5 * maxStreams {
			r, _ := lab.raw(h, victim, goodHello())
			go r.drain()
		}
		settle()
		if n := victim.streamsWith(&testPeer{id: overlay.ID(h.ID())}); n > maxStreams {
			t.Errorf("%d streams are open", n)
		}
	})
}

func TestASilentConnectionIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, h := lab.peer(), lab.host("10.0.0.2")
		mute, _ := lab.raw(h, a, goodHello())
		go mute.drain()
		settle()
		start := time.Now()
		err := a.ask(overlay.ID(h.ID()), nil, 0, time.Hour)
		if took := time.Since(start); err == nil || took > (silentAfter+2)*tick {
			t.Errorf("the call ended after %v with %v", took, err)
		}
		settle()
		if a.host.Network().Connectedness(h.ID()) == network.Connected {
			t.Error("the connection is still open")
		}
	})
}

func TestAStreamWithoutAHelloTimesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		victim := lab.peer()
		s := must(lab.host("10.0.0.2").NewStream(t.Context(), victim.host.ID(), ID))
		defer s.Close()
		start := time.Now()
		if _, err := s.Read(make([]byte, 1)); err == nil || time.Since(start) > handshakeTimeout+tick {
			t.Errorf("the stream ended after %v with %v", time.Since(start), err)
		}
	})
}

func TestASilentConnectionStaysOpenForOtherProtocols(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, h := lab.peer(), lab.host("10.0.0.2")
		mute, _ := lab.raw(h, a, goodHello())
		go mute.drain()
		h.SetStreamHandler("/chat", func(s network.Stream) {
			defer s.Close()
			_, _ = io.CopyN(s, s, 2)
		})
		chat := must(a.host.NewStream(t.Context(), h.ID(), "/chat"))
		defer chat.Close()
		must(chat.Write([]byte("h")))
		must(chat.Read(make([]byte, 1)))
		if err := a.ask(overlay.ID(h.ID()), nil, 0, time.Hour); !errors.Is(err, errSilent) {
			t.Errorf("the call ended with %v", err)
		}
		settle()
		must(chat.Write([]byte("i")))
		if echo, err := io.ReadAll(chat); string(echo) != "i" {
			t.Errorf("the other protocol's stream gave %q, %v", echo, err)
		}
	})
}
