package importer

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
)

// keyEscape escapes a separator, or itself, in a cell that is one part of a key.
const keyEscape = `\`

// joinKey makes a key of a row's cells in the columns of o.Key. Rows that differ there get different keys.
func (o Options) joinKey(cells []string) ([]byte, error) {
	switch {
	case len(cells) == 0:
		return nil, nil
	case filled(cells) == 0 && len(cells) == 1:
		return nil, fmt.Errorf("the key column %q is empty", o.Key[0])
	case filled(cells) == 0:
		return nil, fmt.Errorf("the key columns %s are all empty", listNames(o.Key))
	case len(cells) == 1:
		return []byte(cells[0]), nil
	}
	separator := cmp.Or(o.KeySeparator, "/")
	var key []byte
	for _, cell := range cells {
		cell = strings.ReplaceAll(cell, keyEscape, keyEscape+keyEscape)
		cell = strings.ReplaceAll(cell, separator, keyEscape+separator)
		key = append(append(key, cell...), separator...)
	}
	return key[:len(key)-len(separator)], nil
}

func needKey(columns []string) error {
	return invalidf("pass --row-keys, or say which column holds the keys with --key; the columns are %s", listNames(columns))
}

// numbered keys each row by its number, with zeros in front so that keys sort in the file's order.
// A bad row has a number too, so mending it moves no other.
type numbered struct {
	Reader
	count int64
}

func (n *numbered) Next() (Row, error) {
	row, err := n.Reader.Next()
	if _, bad := errors.AsType[*RowError](err); bad || err == nil {
		n.count++
		row.Key = fmt.Appendf(nil, "%012d", n.count)
	}
	return row, err
}
