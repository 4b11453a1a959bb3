package sim

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/trans-net/transnet/overlay"
)

const (
	// MaxHosts is the most rows that a matrix may have.
	MaxHosts = 4000
	// MaxRoundTrip is the largest value of a cell. Nodes would declare a much slower peer dead.
	MaxRoundTrip = 2 * time.Second

	maxMatrixBytes = MaxHosts * MaxHosts * 16
)

// A Matrix has the round trips between some hosts. Each node is placed on a host by a hash of its ID.
type Matrix struct {
	hosts int
	cells []time.Duration
}

// OpenMatrix reads a file by ReadMatrix, or returns World if the name is "world".
func OpenMatrix(name string) (*Matrix, error) {
	if name == "world" {
		return World(), nil
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	m, err := ReadMatrix(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return m, nil
}

// ReadMatrix reads a square CSV table of milliseconds, with no header. Tabs or semicolons may stand for the commas.
// The two directions of a pair count as their mean.
func ReadMatrix(r io.Reader) (*Matrix, error) {
	limited := &io.LimitedReader{R: r, N: maxMatrixBytes}
	decoded, err := io.ReadAll(transform.NewReader(limited, unicode.BOMOverride(transform.Nop)))
	switch {
	case limited.N == 0:
		return nil, fmt.Errorf("the matrix has more than %d bytes", maxMatrixBytes)
	case err != nil:
		return nil, err
	}
	// Some spreadsheets end a line with a bare CR, which package csv takes for part of a cell.
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(decoded))
	rows := csv.NewReader(strings.NewReader(text))
	if i := strings.IndexAny(text[:min(len(text), 64)], "\t;"); i >= 0 {
		rows.Comma = rune(text[i])
	}
	rows.FieldsPerRecord, rows.ReuseRecord = -1, true
	m := new(Matrix)
	for {
		row, err := rows.Read()
		switch {
		case errors.Is(err, io.EOF):
			return m, m.check()
		case err != nil:
			return nil, err
		}
		line, _ := rows.FieldPos(0)
		if err := m.addRow(row); err != nil {
			return nil, fmt.Errorf("line %d: %w", line, err)
		}
	}
}

func (m *Matrix) addRow(row []string) error {
	if last := len(row) - 1; row[last] == "" && (m.hosts == 0 || m.hosts == last) {
		row = row[:last] // a separator ends the line
	}
	switch {
	case strings.TrimSpace(strings.Join(row, "")) == "":
		return nil // a blank row, as spreadsheets leave below a table
	case len(row) > MaxHosts:
		return fmt.Errorf("the matrix has %d columns, and the limit is %d", len(row), MaxHosts)
	case m.hosts == 0:
		m.hosts = len(row)
	case len(row) != m.hosts:
		return fmt.Errorf("the matrix is not square: this row has %d cells, and the first has %d", len(row), m.hosts)
	case len(m.cells) == m.hosts*m.hosts:
		return fmt.Errorf("the matrix is not square: it has more rows than its %d columns", m.hosts)
	}
	for column, cell := range row {
		ms, err := strconv.ParseFloat(strings.TrimSpace(cell), 64)
		switch {
		case strings.TrimSpace(cell) == "":
			return fmt.Errorf("the cell in column %d is missing", column+1)
		case err != nil:
			return fmt.Errorf("column %d has %.30q, which is not a number: a matrix has no header, and decimals follow a point", column+1, cell)
		case ms < 0:
			return fmt.Errorf("column %d has %v, and a round trip cannot be negative", column+1, ms)
		case !(ms <= float64(MaxRoundTrip.Milliseconds())):
			return fmt.Errorf("column %d has %v, and a round trip is at most %d ms", column+1, ms, MaxRoundTrip.Milliseconds())
		}
		m.cells = append(m.cells, time.Duration(ms*float64(time.Millisecond)))
	}
	return nil
}

func (m *Matrix) check() error {
	switch {
	case m.hosts == 0:
		return errors.New("the matrix is empty")
	case len(m.cells) != m.hosts*m.hosts:
		return fmt.Errorf("the matrix is not square: it has %d rows and %d columns", len(m.cells)/m.hosts, m.hosts)
	}
	return nil
}

// RoundTrip returns the round trip between the hosts of two nodes, and 0 from a node to itself.
func (m *Matrix) RoundTrip(a, b overlay.ID) time.Duration {
	if a == b {
		return 0
	}
	i, j := m.host(a), m.host(b)
	return (m.cells[i*m.hosts+j] + m.cells[j*m.hosts+i]) / 2
}

func (m *Matrix) host(id overlay.ID) int {
	return int(xxhash.Sum64String(string(id)) % uint64(m.hosts))
}
