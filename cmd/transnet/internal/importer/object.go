package importer

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
)

// An object is the members of a JSON object, in order.
type object struct {
	names  []string
	values [][]byte
}

// parseObject splits compact, valid JSON. It reports false if that is not an object.
func parseObject(raw []byte) (object, bool) {
	if !bytes.HasPrefix(raw, []byte("{")) {
		return object{}, false
	}
	return parseNested(raw)
}

// parseNested is parseObject that also takes an array, whose first MaxColumns items it names from 0.
func parseNested(raw []byte) (object, bool) {
	if len(raw) == 0 || raw[0] != '{' && raw[0] != '[' {
		return object{}, false
	}
	var o object
	var c cursor
	for i, start := 1, 1; i < len(raw) && len(raw) > len("{}"); i++ {
		if !c.endsAt(raw[i]) {
			c.advance(raw[i])
			continue
		}
		switch {
		case raw[i] == ':':
			o.names = append(o.names, scalarText(raw[start:i]))
		case raw[0] == '{':
			o.values = append(o.values, raw[start:i])
		case len(o.names) < MaxColumns:
			o.names, o.values = append(o.names, strconv.Itoa(len(o.names))), append(o.values, raw[start:i])
		}
		start = i + 1
	}
	return o, true
}

// get returns the member with the given name, matched as a column's would be.
func (o object) get(name string) ([]byte, error) {
	i, err := findColumn(o.names, name)
	if err != nil {
		return nil, err
	}
	return o.values[i], nil
}

// text returns a member's scalar text, or nothing if it is missing.
func (o object) text(name string) string {
	raw, _ := o.get(name)
	return scalarText(raw)
}

// scalarText returns a string's content and a number as it was typed. Null is empty.
func scalarText(raw []byte) string {
	switch {
	case len(raw) == 0 || string(raw) == "null":
		return ""
	case raw[0] != '"':
		return string(raw)
	case bytes.IndexByte(raw, '\\') < 0:
		return string(raw[1 : len(raw)-1])
	}
	var s string
	_ = json.Unmarshal(raw, &s) // valid already
	return s
}

// field is get for a name that a user gave. Where no member has that name, its dots lead into
// nested objects and arrays, as in "user.id" or "position.0".
func (o object) field(name string) ([]byte, error) {
	value, err := o.get(name)
	if !errors.Is(err, errUnknownColumn) {
		return value, err
	}
	for dot := range len(name) {
		if name[dot] != '.' {
			continue
		}
		raw, _ := o.get(name[:dot])
		inner, ok := parseNested(raw)
		if !ok {
			continue
		}
		if value, err = inner.field(name[dot+1:]); err == nil {
			return value, nil
		}
		err = fmt.Errorf("in %q: %w", name[:dot], err)
	}
	return nil, err
}

func (o object) has(name string) bool {
	_, err := o.field(name)
	return err == nil
}

// keyCell returns a field as a part of a key.
func (o object) keyCell(name string) (string, error) {
	raw, err := o.field(name)
	if err != nil {
		return "", err
	}
	if raw[0] == '{' || raw[0] == '[' {
		return "", fmt.Errorf("the key column %q holds %s, not a string or a number", name, excerpt(string(raw)))
	}
	return scalarText(raw), jsonform.CheckEscapes(raw)
}
