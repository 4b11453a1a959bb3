package underlay

import (
	"slices"
	"testing"
	"time"
)

// arrivals returns the usage of connections that were opened in turn and never used.
func arrivals(count int, ip string) []usage {
	all := make([]usage, count)
	for i := range all {
		opened := time.Unix(int64(i), 0)
		all[i] = usage{source: sourceOf(at(ip)[0]), opened: opened, worked: opened, idle: neverUsed}
	}
	return all
}

func TestTheLeastUsefulConnectionsGoFirst(t *testing.T) {
	all := arrivals(7, "127.0.0.1")
	all[0].needed = true
	all[1].idle, all[1].worked = 0, time.Unix(100, 0)
	all[2].idle = 0
	all[3].idle = time.Minute

	_, extra := quota{newcomers: 1}.split(all)
	var order []int64
	for _, u := range extra {
		order = append(order, u.opened.Unix())
	}
	if want := []int64{4, 5, 3, 2, 1}; !slices.Equal(order, want) {
		t.Errorf("they go in the order %v, want %v", order, want)
	}
}

func TestSurplus(t *testing.T) {
	needed := arrivals(400, "127.0.0.1")
	for i := range needed {
		needed[i].needed = true
	}
	for name, c := range map[string]struct {
		all  []usage
		want int
	}{
		"at the quota":       {arrivals(384, "127.0.0.1"), 0},
		"above it":           {arrivals(385, "127.0.0.1"), 33},
		"one address":        {arrivals(200, "192.0.0.70"), 24},
		"two addresses":      {append(arrivals(100, "192.0.0.70"), arrivals(100, "192.0.0.71")...), 0},
		"one IPv6 site":      {append(arrivals(100, "2001:2:0:1::1"), arrivals(100, "2001:2:0:2::1")...), 24},
		"needed or just new": {append(needed, arrivals(130, "127.0.0.1")...), 2},
	} {
		if got := len(surplus(c.all)); got != c.want {
			t.Errorf("%s: %d connections go, want %d", name, got, c.want)
		}
	}
}
