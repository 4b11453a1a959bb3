package api

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/trans-net/transnet/node"
)

// params reads a query string. A handler reads the parameters that it knows and then calls done, which reports an
// unknown parameter or the first bad value.
type params struct {
	values url.Values
	known  []string
	err    error
}

func (p *params) lookup(name string) (string, bool) {
	p.known = append(p.known, name)
	values := p.values[name]
	if len(values) > 1 {
		p.refuse(name, errors.New("is given more than once"))
	}
	return p.values.Get(name), len(values) > 0
}

func (p *params) refuse(name string, cause error) {
	if p.err == nil {
		p.err = invalidf("%s %v", name, cause)
	}
}

func (p *params) done() error {
	for _, name := range slices.Sorted(maps.Keys(p.values)) {
		if !slices.Contains(p.known, name) {
			return invalidf("unknown parameter %q; this route takes %s", name, cmp.Or(strings.Join(p.known, ", "), "none"))
		}
	}
	return p.err
}

func (p *params) text(name string) string {
	text, _ := p.lookup(name)
	return text
}

// list returns the values of a parameter that may be repeated.
func (p *params) list(name string) []string {
	p.known = append(p.known, name)
	return p.values[name]
}

// optional parses a parameter that may be left out.
func optional[T any](p *params, name string, fallback T, parse func(string) (T, error)) T {
	text, given := p.lookup(name)
	if !given {
		return fallback
	}
	value, err := parse(text)
	if err != nil {
		p.refuse(name, err)
	}
	return value
}

func (p *params) collection() string {
	return optional(p, "collection", DefaultCollection, func(name string) (string, error) { return name, nil })
}

// flag is true for a bare name, as in ?keys_only.
func (p *params) flag(name string) bool {
	return optional(p, name, false, func(text string) (bool, error) {
		on, err := strconv.ParseBool(cmp.Or(text, "true"))
		if err != nil {
			return false, fmt.Errorf("is %q, not true or false", text)
		}
		return on, nil
	})
}

func (p *params) count(name string, fallback int) int {
	return optional(p, name, fallback, func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < 0 {
			return 0, fmt.Errorf("is %q, not a whole number from 0 up", text)
		}
		return n, nil
	})
}

func (p *params) point(name string, open float64) []float64 {
	return optional(p, name, nil, func(text string) ([]float64, error) { return ParsePoint(text, open) })
}

func (p *params) writeOptions() WriteOptions {
	return WriteOptions{TTL: optional(p, "ttl", 0, ParseTTL), MinCopies: p.minCopies()}
}

// minCopies is 0 only if the parameter is left out.
func (p *params) minCopies() int {
	return optional(p, "min_copies", 0, func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < 1 || n > node.MaxCopies {
			return 0, fmt.Errorf("is %q, not a number from 1 to %d", text, node.MaxCopies)
		}
		return n, nil
	})
}

// bound is nil only if the parameter is left out.
func (p *params) bound(name string) []byte {
	return optional(p, name, nil, func(text string) ([]byte, error) { return []byte(text), nil })
}

func parseRadius(text string) (*float64, error) {
	radius, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil {
		return nil, fmt.Errorf("is %q, not a number such as 2.5, which is in kilometres if the points are geographic", text)
	}
	return &radius, nil
}

// Closed, as the open argument of [ParsePoint], allows no open side.
const Closed = 0.0

// ParsePoint reads coordinates such as 37.77,-122.42. If open is an infinity, * stands for it. Its errors are worded to
// follow the name of the flag or parameter.
func ParsePoint(text string, open float64) ([]float64, error) {
	var point []float64
	for i, field := range strings.Split(strings.ReplaceAll(text, "−", "-"), ",") {
		field = strings.TrimSpace(field)
		x, err := strconv.ParseFloat(field, 64)
		if field == "*" && open != Closed {
			x, err = open, nil
		}
		if err != nil || math.IsNaN(x) || math.IsInf(x, 0) && x != open {
			return nil, fmt.Errorf("has %q as coordinate %d, which is not a finite number; write a point as 37.77,-122.42", field, i+1)
		}
		point = append(point, x)
	}
	return point, nil
}

// FormatPoint undoes [ParsePoint].
func FormatPoint(point []float64) string {
	return strings.Join(each(point, func(x float64) string {
		switch size := math.Abs(x); {
		case math.IsInf(x, 0):
			return "*"
		case size != 0 && (size < 1e-6 || size >= 1e21):
			return strconv.FormatFloat(x, 'e', -1, 64)
		}
		return strconv.FormatFloat(x, 'f', -1, 64)
	}), ",")
}

// ParseTTL reads a positive duration, which may also be a whole number of days, such as 7d. Its errors are worded to
// follow the name of the flag or parameter.
func ParseTTL(text string) (time.Duration, error) {
	ttl, err := time.ParseDuration(text)
	if number, inDays := strings.CutSuffix(text, "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(number, 10, 16)
		ttl = time.Duration(days) * 24 * time.Hour
	}
	if err != nil || ttl <= 0 {
		return 0, fmt.Errorf("is %q, not a positive duration such as 90s, 10m, 12h or 7d", text)
	}
	return ttl, nil
}
