package protocol

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

var errMalformed = errors.New("malformed frame")

// A payload is a generated message that can encode itself in place.
type payload interface {
	SizeVT() int
	MarshalToSizedBufferVT([]byte) (int, error)
}

// A header is a Frame without its payload.
type header struct {
	kind     wirepb.Kind
	call     uint64
	expanded int // the size of the payload once it is decompressed, or 0 if it is not compressed
}

// encode returns a length-prefixed Frame in a pooled buffer. It writes the Frame's few fields by hand, so that body can
// be encoded in place. The body has the given size, and may be nil if that is 0.
func (h header) encode(body payload, size int) []byte {
	var scratch [maxHeader]byte
	head := protowire.AppendVarint(protowire.AppendTag(scratch[:0], 1, protowire.VarintType), uint64(h.kind))
	if h.call != 0 {
		head = protowire.AppendFixed64(protowire.AppendTag(head, 2, protowire.Fixed64Type), h.call)
	}
	if h.expanded != 0 {
		head = protowire.AppendVarint(protowire.AppendTag(head, 4, protowire.VarintType), uint64(h.expanded))
	}
	if size > 0 {
		head = protowire.AppendVarint(protowire.AppendTag(head, 3, protowire.BytesType), uint64(size))
	}
	length := uint64(len(head) + size)
	buf := pool.Get(protowire.SizeVarint(length) + int(length))
	copy(buf[binary.PutUvarint(buf, length):], head)
	if size > 0 {
		_, _ = body.MarshalToSizedBufferVT(buf[len(buf)-size:]) // generated code has no failing path for proto3
	}
	return buf
}

func encodeFrame(kind wirepb.Kind, body payload) []byte {
	return header{kind: kind}.encode(body, body.SizeVT())
}

// encodeProto is encode for a message that has no fast generated codec.
func (h header) encodeProto(m proto.Message) []byte {
	body, _ := proto.Marshal(m) // cannot fail: the only text is a network's name, which has been checked
	return h.encode(encoded(body), len(body))
}

// readLength reads a frame's length. It returns io.EOF only where the stream ends between frames.
func readLength(r *bufio.Reader, limit int) (int, error) {
	length, err := binary.ReadUvarint(r)
	if err != nil {
		return 0, err
	}
	if length > uint64(limit) {
		return 0, fmt.Errorf("%w: %d bytes, and the limit is %d", errMalformed, length, limit)
	}
	return int(length), nil
}

// readBody reads a frame into a fresh buffer, which the payload and all that is decoded from it point into.
func readBody(r *bufio.Reader, length int) (header, []byte, error) {
	buf := make([]byte, length)
	if _, err := io.ReadFull(r, buf); err != nil {
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return header{}, nil, err
	}
	var frame wirepb.Frame
	if err := frame.UnmarshalVTUnsafe(buf); err != nil {
		return header{}, nil, fmt.Errorf("%w: %w", errMalformed, err)
	}
	return header{frame.Kind, frame.Call, int(frame.Expanded)}, frame.Payload, nil
}

func encodeOverlay(m *overlay.Message) []byte {
	return encodeFrame(wirepb.Kind_OVERLAY, &wirepb.Overlay{
		Kind: uint32(m.Kind), From: []byte(m.From), To: []byte(m.To),
		Member: m.Member, Buried: m.Buried, Stamp: m.Stamp, Echo: m.Echo, Clock: m.Clock, Digest: m.Digest,
		Subject: []byte(m.Subject), Predecessors: rawIDs(m.Predecessors), Successors: rawIDs(m.Successors),
		Nonce: m.Nonce, Target: uint64(m.Target), Rule: uint32(m.Rule), Stage: uint32(m.Stage),
		Path: rawIDs(m.Path), Avoid: rawIDs(m.Avoid), Join: m.Join, Detoured: m.Detoured,
		Coordinate: rawCoordinate(m.Coordinate), WithinUs: uint32(m.Within.Microseconds()), Nearer: rawIDs(m.Nearer),
	})
}

// decodeOverlay checks only the size and the encoding. The overlay validates the content.
func decodeOverlay(data []byte) (overlay.Message, error) {
	if len(data) > maxOverlay {
		return overlay.Message{}, fmt.Errorf("%w: an overlay message of %d bytes", errMalformed, len(data))
	}
	var m wirepb.Overlay
	if err := m.UnmarshalVTUnsafe(data); err != nil {
		return overlay.Message{}, fmt.Errorf("%w: %w", errMalformed, err)
	}
	// Saturating keeps an unknown value unknown, where truncating could turn it into a known one.
	narrow := func(v uint32) uint8 { return uint8(min(v, 0xff)) }
	return overlay.Message{
		Kind: overlay.Kind(narrow(m.Kind)), From: overlay.ID(m.From), To: overlay.ID(m.To),
		Member: m.Member, Buried: m.Buried, Stamp: m.Stamp, Echo: m.Echo, Clock: m.Clock, Digest: m.Digest,
		Subject: overlay.ID(m.Subject), Predecessors: overlayIDs(m.Predecessors), Successors: overlayIDs(m.Successors),
		Nonce: m.Nonce, Target: overlay.Position(m.Target), Rule: overlay.Rule(narrow(m.Rule)), Stage: narrow(m.Stage),
		Path: overlayIDs(m.Path), Avoid: overlayIDs(m.Avoid), Join: m.Join, Detoured: m.Detoured,
		Coordinate: overlayCoordinate(m.Coordinate), Within: time.Duration(m.WithinUs) * time.Microsecond, Nearer: overlayIDs(m.Nearer),
	}, nil
}

func rawCoordinate(c overlay.Coordinate) []float32 {
	if c == (overlay.Coordinate{}) {
		return nil
	}
	return append(c.Point[:], c.Height, c.Error)
}

func overlayCoordinate(raw []float32) overlay.Coordinate {
	const axes = overlay.Dimensions
	if len(raw) != axes+2 {
		return overlay.Coordinate{}
	}
	return overlay.Coordinate{Point: [axes]float32(raw), Height: raw[axes], Error: raw[axes+1]}
}

func rawIDs(ids []overlay.ID) [][]byte {
	if len(ids) == 0 {
		return nil
	}
	raw := make([][]byte, len(ids))
	all := make([]byte, 0, len(ids)*len(ids[0]))
	for i, id := range ids {
		all = append(all, id...)
		raw[i] = all[len(all)-len(id):]
	}
	return raw
}

func overlayIDs(raw [][]byte) []overlay.ID {
	if len(raw) == 0 {
		return nil
	}
	ids := make([]overlay.ID, len(raw))
	for i, id := range raw {
		ids[i] = overlay.ID(id)
	}
	return ids
}
