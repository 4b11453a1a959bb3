package storepb

import (
	"fmt"
	"testing"

	"google.golang.org/protobuf/proto"
)

// BenchmarkCodecs sets the generated code beside the library's, which goes by reflection.
func BenchmarkCodecs(b *testing.B) {
	page := new(Records)
	for i := range 1000 {
		page.Records = append(page.Records, &Record{Key: fmt.Appendf(nil, "key %06d", i), Term: 1, Clock: 2, Value: make([]byte, 100)})
	}
	put := &Write{Records: page.Records[:1], Id: 1}
	for name, m := range map[string]*Request{"put": {Collection: 1, Write: put}, "page": {Collection: 1, Merge: page}} {
		encoded, _ := m.MarshalVT()
		for _, codec := range []struct {
			name string
			run  func() error
		}{
			{"encode/generated", func() (err error) { _, err = m.MarshalVT(); return err }},
			{"encode/library", func() (err error) { _, err = proto.Marshal(m); return err }},
			{"decode/generated", func() error { return new(Request).UnmarshalVTUnsafe(encoded) }},
			{"decode/library", func() error { return proto.Unmarshal(encoded, new(Request)) }},
		} {
			b.Run(name+"/"+codec.name, func(b *testing.B) {
				for b.Loop() {
					if err := codec.run(); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
