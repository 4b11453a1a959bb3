package storepb

import (
	"bytes"
	"errors"
	"testing"

	"google.golang.org/protobuf/proto"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// filled returns a record in which every field of the schema is set, so that a new field is tested unasked.
func filled(t *testing.T) *Record {
	r := new(Record)
	message := r.ProtoReflect()
	fields := message.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		var value protoreflect.Value
		switch field.Kind() {
		case protoreflect.BytesKind:
			value = protoreflect.ValueOfBytes([]byte{1})
		case protoreflect.BoolKind:
			value = protoreflect.ValueOfBool(true)
		case protoreflect.Int64Kind:
			value = protoreflect.ValueOfInt64(1)
		case protoreflect.Fixed64Kind:
			value = protoreflect.ValueOfUint64(1)
		default:
			t.Fatalf("this test cannot yet fill %s, of the kind %v", field.Name(), field.Kind())
		}
		if field.IsList() {
			message.Mutable(field).List().Append(value)
		} else {
			message.Set(field, value)
		}
	}
	return r
}

func TestEveryFieldIsInOneGroup(t *testing.T) {
	r := filled(t)
	fields := r.ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		groups := 0
		for group := Fields(1); group != 0; group <<= 1 {
			if r.Only(group).ProtoReflect().Has(fields.Get(i)) {
				groups++
			}
		}
		if groups != 1 {
			t.Errorf("Take copies %s with %d groups, want 1", fields.Get(i).Name(), groups)
		}
	}
}

func TestUnshareLeavesNothingShared(t *testing.T) {
	encoded, err := filled(t).MarshalVT()
	source := new(Record)
	if err := errors.Join(err, source.UnmarshalVTUnsafe(encoded)); err != nil {
		t.Fatal(err)
	}
	r := source.Only(AllFields)
	r.Unshare(bytes.Clone)
	clear(encoded)
	clear(source.Writes)
	clear(source.Outcomes)
	clear(source.StalePoints)
	if want := filled(t); !proto.Equal(r, want) {
		t.Fatalf("after its source was overwritten the record is %v, want %v", r, want)
	}
}
