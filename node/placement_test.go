package node_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/trans-net/transnet/node"
)

func TestDoctorSaysWhichLossTheNetworkWouldNotSurvive(t *testing.T) {
	for want, places := range map[string][3]node.Config{
		"not survive the loss of the host that runs": {},
		"loss of any one host.":                      {{HostName: "a"}, {HostName: "b"}, {HostName: "c"}},
		`not survive the loss of the zone "<x>"`:     {{HostName: "a", Zone: "<x>"}, {HostName: "b", Zone: "<x>"}, {HostName: "c", Zone: "y"}},
		"loss of any one host or zone.":              {{HostName: "a", Zone: "x"}, {HostName: "b", Zone: "y"}, {HostName: "c", Zone: "z"}},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			first := start(t, places[0])
			for _, cfg := range places[1:] {
				cfg.Bootstrap = through(first)
				start(t, cfg)
			}
			eventually(t, "doctor says so", func() bool {
				return slices.ContainsFunc(first.Doctor(patient(t)), func(f node.Finding) bool { return strings.Contains(f.Detail, want) })
			})
		})
	}
}

func TestDoctorNamesAnotherMemberThatIsFull(t *testing.T) {
	large := start(t, node.Config{})
	small := start(t, node.Config{Bootstrap: through(large), MaxStorage: 1_000_000})
	var err error
	for i := 0; err == nil && i < 1000; i++ {
		_, err = small.Put(patient(t), "c", fmt.Append(nil, i), make([]byte, 20_000), node.MinCopies(2))
	}
	if !errors.Is(err, node.ErrFull) {
		t.Fatal("the last put gave", err)
	}
	if !slices.ContainsFunc(large.Doctor(patient(t)), func(f node.Finding) bool {
		return f.Severity == node.Problem && strings.Contains(f.Detail, small.ID().String()+" is full")
	}) {
		t.Errorf("doctor finds %+v", large.Doctor(patient(t)))
	}
}

func TestDataDirectoryRemembersZoneAndHost(t *testing.T) {
	dir, hosts := t.TempDir(), map[uint64]bool{}
	for _, run := range []struct{ zone, host, want string }{{"x", "a", "x"}, {"", "", "x"}, {"y", "", "y"}, {"", "", "y"}} {
		n := start(t, node.Config{DataDir: dir, Zone: run.zone, HostName: run.host})
		s := n.Status().Storage
		if hosts[s.Host] = true; s.Zone != run.want || len(hosts) > 1 {
			t.Errorf("%+v gives the zone %q, and the hosts so far are %v", run, s.Zone, hosts)
		}
		noError(t, n.Close())
	}
}
