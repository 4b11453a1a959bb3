package instance

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"
)

// A Shape is what the sidecar does to the packets that leave an instance.
type Shape struct {
	Latency time.Duration `json:"latency"`
	Jitter  time.Duration `json:"jitter"`
	Loss    float64       `json:"loss"` // percent
}

type sidecarRequest struct {
	Network       string `json:"network"`
	Enable        bool   `json:"enable"` // leaving it out disconnects the instance
	Default       Shape  `json:"default"`
	CallbackState string `json:"callback_state"`
	RoutingPolicy string `json:"routing_policy"`
}

// OpenNetwork waits for the data network, shapes it, and returns the address to listen on.
// Without a sidecar that is loopback, and shape has no effect.
func (in *Instance) OpenNetwork(ctx context.Context, shape Shape) (netip.Addr, error) {
	if !in.Sidecar {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1}), nil
	}
	if err := in.sync.Barrier(ctx, in.state("network-initialized"), in.Instances); err != nil {
		return netip.Addr{}, fmt.Errorf("waiting for the sidecar to set up the network: %w", err)
	}
	if shape != (Shape{}) {
		if err := in.shape(ctx, shape); err != nil {
			return netip.Addr{}, fmt.Errorf("asking the sidecar to shape the network: %w", err)
		}
	}
	return addressIn(in.Subnet)
}

func (in *Instance) shape(ctx context.Context, shape Shape) error {
	hostname, err := os.Hostname()
	if err != nil {
		return err
	}
	// Each instance waits on a state of its own, since other groups may not ask for shaping.
	callback := "shaped-" + hostname
	err = in.sync.Publish(ctx, in.topic("network:"+hostname), sidecarRequest{
		Network:       "default",
		Enable:        true,
		Default:       shape,
		CallbackState: callback,
		RoutingPolicy: "deny_all",
	})
	if err != nil {
		return err
	}
	return in.sync.Barrier(ctx, in.state(callback), 1)
}

// addressIn picks the data network's interface, as opposed to the control network's.
func addressIn(subnet string) (netip.Addr, error) {
	prefix, err := netip.ParsePrefix(subnet)
	if err != nil {
		return netip.Addr{}, fmt.Errorf("TEST_SUBNET: %w", err)
	}
	addrs, err := net.InterfaceAddrs()
	if err != nil {
		return netip.Addr{}, err
	}
	for _, a := range addrs {
		if own, err := netip.ParsePrefix(a.String()); err == nil && own.Addr().Is4() && prefix.Contains(own.Addr()) {
			return own.Addr(), nil
		}
	}
	return netip.Addr{}, fmt.Errorf("no interface has an IPv4 address in the data network %s", subnet)
}
