package protocol

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// A nested message or list entry can take two bytes on the wire and hundreds in memory or on the
// stack, so a frame's length alone is a poor bound on what decoding it costs.
const (
	maxElements   = 1 << 18
	maxNesting    = 16
	elementSize   = 128
	uncountedSize = 2 << 10 // the size up to which the elements of a message are not counted
)

type storeMessage interface {
	proto.Message
	UnmarshalVTUnsafe([]byte) error
}

// decodeStore decodes data into m, which then points into data. It estimates the memory that the two take together.
func decodeStore(m storeMessage, data []byte) (size int, _ error) {
	count := 0
	if len(data) > uncountedSize {
		count = elements(m.ProtoReflect().Descriptor(), data, 0)
	}
	if count > maxElements {
		return 0, fmt.Errorf("%w: broken, nested over %d deep, or of over %d elements", errMalformed, maxNesting, maxElements)
	}
	if err := m.UnmarshalVTUnsafe(data); err != nil {
		return 0, fmt.Errorf("%w: %w", errMalformed, err)
	}
	return len(data) + count*elementSize, nil
}

// elements counts the nested messages and list entries in data. Broken or too deep data counts as too many.
func elements(desc protoreflect.MessageDescriptor, data []byte, depth int) int {
	if depth > maxNesting {
		return maxElements + 1
	}
	count := 0
	for len(data) > 0 && count <= maxElements {
		number, kind, n := protowire.ConsumeField(data)
		if n < 0 {
			return maxElements + 1
		}
		if field := desc.Fields().ByNumber(number); field != nil && kind == protowire.BytesType {
			if field.Message() != nil {
				_, _, tag := protowire.ConsumeTag(data)
				inner, _ := protowire.ConsumeBytes(data[tag:])
				count += 1 + elements(field.Message(), inner, depth+1)
			} else if field.IsList() {
				count++
			}
		}
		data = data[n:]
	}
	return count
}
