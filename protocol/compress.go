package protocol

import (
	"fmt"
	"sync"

	"github.com/klauspost/compress/zstd"
	pool "github.com/libp2p/go-buffer-pool"
	"github.com/libp2p/go-libp2p/core/network"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

// A compressor compresses and expands each payload independently. It allocates nothing until its first use.
type compressor struct {
	encoder func() (*zstd.Encoder, error)
	decoder func() (*zstd.Decoder, error)
}

func newCompressor() compressor {
	return compressor{
		encoder: sync.OnceValues(func() (*zstd.Encoder, error) {
			return zstd.NewWriter(nil, zstd.WithEncoderConcurrency(compressors), zstd.WithWindowSize(compressWindow),
				zstd.WithLowerEncoderMem(true), zstd.WithEncoderCRC(false))
		}),
		decoder: sync.OnceValues(func() (*zstd.Decoder, error) {
			return zstd.NewReader(nil, zstd.WithDecoderConcurrency(compressors),
				zstd.WithDecoderMaxMemory(storepb.MaxMessage), zstd.WithDecodeAllCapLimit(true))
		}),
	}
}

// encoded is a payload that has already been marshalled.
type encoded []byte

func (p encoded) SizeVT() int { return len(p) }

func (p encoded) MarshalToSizedBufferVT(buf []byte) (int, error) { return copy(buf, p), nil }

// encode is header.encode with the body compressed. It returns nil if that would save too little.
func (c compressor) encode(h header, body payload, size int) []byte {
	encoder, err := c.encoder()
	if err != nil {
		return nil
	}
	plain, room := pool.Get(size), pool.Get(encoder.MaxEncodedSize(size))
	defer pool.Put(plain)
	defer pool.Put(room)
	_, _ = body.MarshalToSizedBufferVT(plain) // generated code cannot fail for proto3
	compressed := encoder.EncodeAll(plain, room[:0])
	if len(compressed) > size-size/16 {
		return nil
	}
	h.expanded = size
	return h.encode(encoded(compressed), len(compressed))
}

// expand decompresses a payload into no more than the size that its frame states.
func (c compressor) expand(compressed []byte, size int) ([]byte, error) {
	decoder, err := c.decoder()
	if err != nil {
		return nil, err
	}
	plain, err := decoder.DecodeAll(compressed, make([]byte, 0, size))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errMalformed, err)
	}
	if len(plain) != size {
		return nil, fmt.Errorf("%w: it expands to %d bytes, and states %d", errMalformed, len(plain), size)
	}
	return plain, nil
}

// encodeStore returns the frame for a request or a response. It skips compression within one machine, as too slow.
func (l *link) encodeStore(h header, body payload, size int) []byte {
	if size < leastCompressed {
		return h.encode(body, size)
	}
	if st := l.mainStream(); st != nil && st.scope != addrscope.Machine {
		if frame := l.s.compressor.encode(h, body, size); frame != nil {
			return frame
		}
	}
	return h.encode(body, size)
}

// dispatchCompressed acts on a frame whose payload must first be expanded.
func (st *stream) dispatchCompressed(h header, compressed []byte) error {
	if h.kind != wirepb.Kind_REQUEST && h.kind != wirepb.Kind_RESPONSE {
		return fmt.Errorf("%w: a compressed %v", errMalformed, h.kind)
	}
	if h.expanded < 0 || h.expanded > storepb.MaxMessage {
		return fmt.Errorf("%w: it would expand to %d bytes, and the limit is %d",
			errMalformed, h.expanded, storepb.MaxMessage)
	}
	if err := st.raw.Scope().ReserveMemory(h.expanded, network.ReservationPriorityHigh); err != nil {
		return err
	}
	defer st.raw.Scope().ReleaseMemory(h.expanded)
	body, err := st.link.s.compressor.expand(compressed, h.expanded)
	if err != nil {
		return err
	}
	return st.link.dispatch(h, body)
}
