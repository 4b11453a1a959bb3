package protocol

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protodelim"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
	"github.com/trans-net/transnet/store"
)

func decodeFrame(data []byte) (header, []byte, error) {
	r := bufio.NewReader(bytes.NewReader(data))
	length, err := readLength(r, maxFrame)
	if err != nil {
		return header{}, nil, err
	}
	return readBody(r, length)
}

func TestFramesAreWhatTheSchemaSays(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := header{kind: wirepb.Kind_REQUEST, call: rapid.Uint64().Draw(t, "call")}
		req := request(make([]byte, rapid.IntRange(0, 70_000).Draw(t, "size")), 1)
		var want bytes.Buffer
		must(protodelim.MarshalTo(&want, &wirepb.Frame{Kind: h.kind, Call: h.call, Payload: must(proto.Marshal(req))}))
		if got := h.encode(req, req.SizeVT()); !bytes.Equal(got, want.Bytes()) {
			t.Fatalf("encoded as %.40x, and protobuf gives %.40x", got, want.Bytes())
		}
	})
}

// Filling the message by reflection makes this fail when the overlay gains a field that the wire lacks.
func TestEveryOverlayFieldCrossesTheWire(t *testing.T) {
	fields := reflect.TypeFor[overlay.Message]()
	for i := range fields.NumField() {
		var m overlay.Message
		switch field := reflect.ValueOf(&m).Elem().Field(i); {
		case field.Type() == reflect.TypeFor[time.Duration]():
			field.SetInt(int64(time.Minute + time.Microsecond))
		case field.Type() == reflect.TypeFor[overlay.Coordinate]():
			field.Set(reflect.ValueOf(overlay.Coordinate{Point: [overlay.Dimensions]float32{1, -2, 3, 4, 5}, Height: 6, Error: 0.5}))
		case field.CanUint():
			field.SetUint(^uint64(0))
		case field.CanInt():
			field.SetInt(-1 << 62)
		case field.Kind() == reflect.Bool:
			field.SetBool(true)
		case field.Kind() == reflect.String:
			field.SetString("\x00\xffid")
		default:
			field.Set(reflect.ValueOf([]overlay.ID{"a", "\xfe longer", "b"}))
		}
		_, body, err := decodeFrame(encodeOverlay(&m))
		if err != nil {
			t.Fatal(err)
		}
		if got := must(decodeOverlay(body)); !reflect.DeepEqual(got, m) {
			t.Errorf("field %s: sent %+v, received %+v", fields.Field(i).Name, m, got)
		}
	}
}

func TestCostlyMessagesAreRefusedBeforeDecoding(t *testing.T) {
	deep := new(storepb.Request)
	for range 1000 {
		deep = &storepb.Request{Relay: &storepb.Relay{Request: deep}}
	}
	records := func(n int) *storepb.Request {
		req := &storepb.Request{Merge: new(storepb.Records)}
		for range n {
			req.Merge.Records = append(req.Merge.Records, new(storepb.Record))
		}
		return req
	}
	for name, c := range map[string]struct {
		req  *storepb.Request
		want error
	}{
		"deep":     {deep, errMalformed},
		"too many": {records(maxElements), errMalformed},
		"many":     {records(maxElements - 1), nil},
	} {
		if _, err := decodeStore(new(storepb.Request), must(c.req.MarshalVT())); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestTheDocumentedPing(t *testing.T) {
	if got := fmt.Sprintf("%x", header{kind: wirepb.Kind_PING, call: 1}.encode(nil, 0)); got != "0b0808110100000000000000" {
		t.Errorf("a ping is %s", got)
	}
}

// FuzzFrames puts bytes through every decoder that a peer can reach.
func FuzzFrames(f *testing.F) {
	req := request(bytes.Repeat([]byte("k"), uncountedSize), 3)
	signer := newTestBook()
	must(signer.advertise(addrs("/ip4/10.0.0.1/tcp/1")))
	f.Add(header{kind: wirepb.Kind_REQUEST, call: 1}.encode(req, req.SizeVT()))
	f.Add(encodeFrame(wirepb.Kind_RESPONSE, echo(f.Context(), req)))
	f.Add(header{kind: wirepb.Kind_HELLO}.encodeProto(goodHello()))
	f.Add(encodeFrame(wirepb.Kind_RECORD, &wirepb.Record{Peer: []byte(signer.self), Seq: 1, Envelope: signer.get(signer.self).envelopes[1]}))
	f.Add(encodeOverlay(&overlay.Message{Kind: overlay.Found, Path: []overlay.ID{"a", "b"}, Successors: []overlay.ID{"c"}}))
	f.Add(protowire.AppendVarint(nil, maxFrame+1))

	s := &Service{book: newTestBook(), compressor: newCompressor()}
	f.Add(s.compressor.encode(header{kind: wirepb.Kind_REQUEST, call: 1}, req, req.SizeVT()))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = readHello(bufio.NewReader(bytes.NewReader(data)))
		h, body, err := decodeFrame(data)
		if err != nil {
			return
		}
		if len(body) > len(data) {
			t.Fatalf("%d bytes gave a payload of %d", len(data), len(body))
		}
		if h.expanded > 0 && h.expanded <= storepb.MaxMessage {
			body, _ = s.compressor.expand(body, h.expanded)
			if cap(body) > h.expanded {
				t.Fatalf("a payload that states %d bytes took %d", h.expanded, cap(body))
			}
		}
		_ = s.receiveRecord(body)
		_, _ = decodeStore(new(storepb.Response), body)
		req := new(storepb.Request)
		if _, err := decodeStore(req, body); err == nil {
			if depth := store.TraitsOf(req).Depth; depth < 0 || depth >= depths {
				t.Fatalf("depth %d has no budget", depth)
			}
		}
		if m, err := decodeOverlay(body); err == nil {
			_, again, _ := decodeFrame(encodeOverlay(&m))
			if back, err := decodeOverlay(again); err != nil || !reflect.DeepEqual(back, m) {
				t.Fatalf("%+v came back as %+v, %v", m, back, err)
			}
		}
	})
}
