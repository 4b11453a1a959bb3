package plan

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/trans-net/transnet/overlay/sim"
	"github.com/trans-net/transnet/testground/internal/instance"
)

// The kinds of link between nodes.
const (
	tcpLinks    = "tcp"
	quicLinks   = "quic"
	memoryLinks = "memory"
)

// settings are the parameters that every case has.
type settings struct {
	perInstance int
	links       string
	symbols     int
	heartbeat   time.Duration
	shape       instance.Shape
	seed        uint64
	timeout     time.Duration
	matrix      *sim.Matrix // delays in-memory links, or is nil
}

func readSettings(p *params, instances int) settings {
	s := settings{
		perInstance: p.count("nodes_per_instance", 1, 10_000),
		links:       p.take("links"),
		symbols:     p.count("symbols", 3, 20),
		heartbeat:   p.duration("heartbeat"),
		shape: instance.Shape{
			Latency: p.duration("latency"), Jitter: p.duration("jitter"), Loss: p.percentage("loss", 100),
		},
		seed:    uint64(p.count("seed", 0, 1<<31-1)),
		timeout: p.duration("timeout"),
	}
	if s.links != tcpLinks && s.links != quicLinks && (s.links != memoryLinks || instances > 1) {
		p.refuse("links", s.links, "tcp, quic, or memory with a single instance")
	}
	return s
}

func (s *settings) readMatrix(p *params) {
	name := p.take("rtt")
	if name == "" {
		return
	}
	var err error
	if s.matrix, err = sim.OpenMatrix(name); err != nil {
		p.errs = append(p.errs, fmt.Errorf("parameter rtt: %w", err))
	}
	if s.links != memoryLinks {
		p.refuse("links", s.links, "memory, since rtt is given")
	}
}

// params hands out an instance's parameters and collects what is wrong with them.
type params struct {
	left map[string]string
	errs []error
}

func (p *params) take(name string) string {
	defer delete(p.left, name)
	return p.left[name]
}

func (p *params) refuse(name, text, want string) {
	p.errs = append(p.errs, fmt.Errorf("parameter %s is %q, and must be %s", name, text, want))
}

func (p *params) count(name string, least, most int) int {
	text := p.take(name)
	n, err := strconv.Atoi(text)
	if err != nil || n < least || n > most {
		p.refuse(name, text, fmt.Sprintf("a whole number from %d to %d", least, most))
	}
	return n
}

func (p *params) percentage(name string, most float64) float64 {
	text := p.take(name)
	x, err := strconv.ParseFloat(text, 64)
	if err != nil || !(x >= 0 && x <= most) {
		p.refuse(name, text, fmt.Sprintf("a number from 0 to %g", most))
	}
	return x
}

func (p *params) duration(name string) time.Duration {
	text := p.take(name)
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		p.refuse(name, text, "a duration such as 50ms")
	}
	return d
}

// err reports the bad parameters, and those that nothing took, which are probably misspelt.
func (p *params) err() error {
	errs := p.errs
	for _, name := range slices.Sorted(maps.Keys(p.left)) {
		errs = append(errs, fmt.Errorf("this case has no parameter %s", name))
	}
	return errors.Join(errs...)
}
