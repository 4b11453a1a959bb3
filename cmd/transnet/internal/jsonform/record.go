// Package jsonform defines the JSON form of records and schemas, which the HTTP API, the commands' --json output and
// export files share.
package jsonform

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/trans-net/transnet/internal/point"
	"github.com/trans-net/transnet/node"
)

// A Record holds its key and its value as text where they are UTF-8, and in base64 otherwise.
type Record struct {
	Key         *string      `json:"key,omitempty"`
	KeyBase64   []byte       `json:"key_base64,omitempty"`
	Value       *string      `json:"value,omitempty"`
	ValueBase64 []byte       `json:"value_base64,omitempty"`
	Point       Point        `json:"point,omitempty"`
	Distance    *float64     `json:"distance,omitempty"`
	Expires     time.Time    `json:"expires,omitzero"`
	Version     node.Version `json:"version,omitempty"` // empty in an available collection; ignored in writes
	Writer      peer.ID      `json:"writer,omitempty"`  // in an owned collection

	// Export is the version of the format, on the first line of an export of one collection.
	Export int `json:"transnet_export,omitempty"`

	// An export of all collections starts with their number, and has a line with the name and the schema of each.
	Collections *int   `json:"collections,omitempty"`
	Collection  string `json:"collection,omitempty"`

	// Schema is on an export's heading lines. An export of one collection repeats it on each record, unless it is the
	// default, so that a fragment of the file has it too.
	Schema *Schema `json:"schema,omitempty"`
}

// ExportVersion is what [Record.Export] holds in the exports of this release.
const ExportVersion = 1

// A Point is a list of coordinates.
type Point []float64

// UnmarshalJSON refuses too many coordinates, and a null one, which a []float64 would take for 0.
func (p *Point) UnmarshalJSON(text []byte) error {
	if err := CheckCoordinates(text); err != nil {
		return err
	}
	if text[0] == '[' && bytes.Contains(text, []byte("null")) {
		return errors.New(`"point" has a null coordinate`)
	}
	return json.Unmarshal(text, (*[]float64)(p))
}

// CheckCoordinates refuses a JSON list with more coordinates than a point can have, before any is decoded.
func CheckCoordinates(list []byte) error {
	if bytes.Count(list, []byte(",")) >= point.MaxDims {
		return fmt.Errorf("the point has more than the limit of %d coordinates", point.MaxDims)
	}
	return nil
}

// A Line is any line of an export. Only the last has Complete and Count.
type Line struct {
	Record
	Complete *bool `json:"complete"`
	Count    int64 `json:"count"`
}

// ParseLine reads one line of an export. With an error it returns the fields that it could read.
func ParseLine(text []byte) (line Line, _ error) {
	err := NewDecoder(bytes.NewReader(text)).Decode(&line.Record)
	// Over HTTP the last line has further fields, as that of any stream does.
	if err != nil && json.Unmarshal(text, &line) == nil && line.Complete != nil && !line.HasKey() {
		return line, nil
	}
	return line, cmp.Or(Explain(err), CheckEscapes(text))
}

// FromRecord returns the JSON form of r, without its value if keysOnly is set.
func FromRecord(r node.Record, keysOnly bool) Record {
	out := Record{Point: r.Point, Expires: r.Expires.UTC(), Version: r.Version, Writer: r.Writer}
	out.Key, out.KeyBase64 = TextOrBytes(r.Key)
	if !keysOnly {
		out.Value, out.ValueBase64 = TextOrBytes(r.Value)
	}
	return out
}

// TextOrBytes returns b as text if JSON can carry it unchanged, and as bytes if not.
func TextOrBytes(b []byte) (*string, []byte) {
	if utf8.Valid(b) {
		return new(string(b)), nil
	}
	return nil, b
}

// Bytes undoes [TextOrBytes].
func Bytes(text *string, raw []byte) []byte {
	if text != nil {
		return []byte(*text)
	}
	return raw
}

// HasKey tells a record from a line that holds something else.
func (r Record) HasKey() bool { return r.Key != nil || r.KeyBase64 != nil }

// ToRecord returns the record to store. It insists on a value, because taking a missing one
// as empty would let a keys-only listing wipe a collection.
func (r Record) ToRecord() (node.Record, error) {
	if r.Collection != "" || r.Collections != nil || r.Export != 0 {
		return node.Record{}, errors.New("a record cannot name a collection")
	}
	if (r.Key == nil) == (r.KeyBase64 == nil) {
		return node.Record{}, errors.New(`a record needs exactly one of "key" and "key_base64"`)
	}
	if (r.Value == nil) == (r.ValueBase64 == nil) {
		return node.Record{}, errors.New(`a record needs exactly one of "value" and "value_base64"`)
	}
	return node.Record{
		Key:     Bytes(r.Key, r.KeyBase64),
		Value:   Bytes(r.Value, r.ValueBase64),
		Point:   r.Point,
		Expires: r.Expires,
		Writer:  r.Writer,
	}, nil
}
