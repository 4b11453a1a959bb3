package main

import (
	"context"
	"encoding/binary"
	"io"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/trans-net/transnet/cmd/transnet-bench/internal/load"
)

const (
	requestProtocol = "/bench/request"
	floodProtocol   = "/bench/flood"

	floodChunk = 64 << 10
)

// bareStreams is the baseline that no system on these hosts can beat. A get is one request on a reused stream, to a
// node that the key picks and that computes the value. Nothing is routed or stored.
type bareStreams struct {
	links    [][]bareLink // by asking and answering node
	requests atomic.Int64
}

type bareLink struct {
	sync.Mutex
	network.Stream
}

func startBare(ctx context.Context, _ *bench, m *mesh) (system, error) {
	for _, h := range m.hosts {
		h.SetStreamHandler(requestProtocol, answerRequests)
	}
	if err := m.connect(ctx); err != nil {
		return nil, err
	}
	b := &bareStreams{}
	for _, from := range m.hosts {
		links := make([]bareLink, 0, len(m.hosts)-1)
		for _, to := range m.hosts {
			if to != from {
				stream, err := from.NewStream(ctx, to.ID(), requestProtocol)
				if err != nil {
					return nil, err
				}
				links = append(links, bareLink{Stream: stream})
				if _, err := links[len(links)-1].ask(0); err != nil { // completes the negotiation
					return nil, err
				}
			}
		}
		b.links = append(b.links, links)
	}
	return b, nil
}

func answerRequests(s network.Stream) {
	defer s.Close()
	var key [8]byte
	for {
		if _, err := io.ReadFull(s, key[:]); err != nil {
			return
		}
		if _, err := s.Write(load.Value(binary.BigEndian.Uint64(key[:]), valueSize)); err != nil {
			return
		}
	}
}

func (l *bareLink) ask(key uint64) ([]byte, error) {
	l.Lock()
	defer l.Unlock()
	if _, err := l.Write(binary.BigEndian.AppendUint64(nil, key)); err != nil {
		return nil, err
	}
	value := make([]byte, valueSize)
	_, err := io.ReadFull(l, value)
	return value, err
}

func (b *bareStreams) get(_ context.Context, from int, key uint64) ([]byte, error) {
	b.requests.Add(1)
	links := b.links[from]
	return links[key%uint64(len(links))].ask(key)
}

func (b *bareStreams) put(context.Context, int, uint64, []byte) error { return nil }
func (b *bareStreams) messages() int64                                { return 2 * b.requests.Load() }
func (b *bareStreams) buffers() int64                                 { return 0 }
func (b *bareStreams) close()                                         {} // the streams end with their hosts

// flood sends size bytes over one stream between two of the mesh's hosts.
func (m *mesh) flood(ctx context.Context, size int) error {
	sender, receiver := m.hosts[0], m.hosts[1]
	sender.SetStreamHandler(floodProtocol, func(s network.Stream) {
		defer s.Close()
		chunk := load.Value(0, floodChunk)
		for left := size; left > 0; left -= len(chunk) {
			if _, err := s.Write(chunk[:min(left, len(chunk))]); err != nil {
				return
			}
		}
	})
	s, err := receiver.NewStream(ctx, sender.ID(), floodProtocol)
	if err != nil {
		return err
	}
	defer s.Close()
	chunk := make([]byte, floodChunk)
	for left := size; left > 0 && err == nil; left -= len(chunk) {
		_, err = io.ReadFull(s, chunk[:min(left, len(chunk))])
	}
	return err
}
