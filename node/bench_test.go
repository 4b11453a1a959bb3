package node_test

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

// BenchmarkInvitedBesideOpen reports an invited network's rate as a share of an open one's.
// The two take turns in short bursts, so that the machine's noise falls on both alike.
func BenchmarkInvitedBesideOpen(b *testing.B) {
	// With three members each holds every key, so chance positions on the ring favour neither network.
	const members, callers, burst = node.Copies, 16, 50
	authority := must(node.NewAuthority())
	open := startNetwork(b, testnet.Options{Nodes: members + 1, Configure: func(i int, cfg *node.Config) error {
		cfg.Client = i == members
		return nil
	}})
	invited := startNetwork(b, testnet.Options{Nodes: members + 1, Configure: func(i int, cfg *node.Config) (err error) {
		terms := node.Terms{Name: strconv.Itoa(i)}
		if i == members {
			terms.Role, terms.Collections = node.RoleWriter, []string{"a", "b", "c"}
		}
		cfg.Found = i == 0
		cfg.Invitation, err = authority.Invite(terms)
		return err
	}})
	value := make([]byte, 256)
	for _, operation := range []struct {
		name string
		do   func(*node.Node, []byte) error
	}{
		{"put", func(n *node.Node, key []byte) error { return errorOf(n.Put(b.Context(), "c", key, value)) }},
		{"get", func(n *node.Node, key []byte) error { return errorOf(n.Get(b.Context(), "c", key)) }},
	} {
		timeBurst := func(nw *testnet.Network) time.Duration {
			var calling errgroup.Group
			began := time.Now()
			for caller := range callers {
				calling.Go(func() (err error) {
					for i := 0; i < burst && err == nil; i++ {
						err = operation.do(nw.Nodes[members], fmt.Append(nil, caller, i))
					}
					return err
				})
			}
			noError(b, calling.Wait())
			return time.Since(began)
		}
		timeBurst(open)
		timeBurst(invited)
		b.Run(operation.name, func(b *testing.B) {
			var inOpen, inInvited time.Duration
			for b.Loop() {
				inOpen += timeBurst(open)
				inInvited += timeBurst(invited) + timeBurst(invited)
				inOpen += timeBurst(open)
			}
			b.ReportMetric(float64(inOpen)/float64(inInvited), "invited/open")
			b.ReportMetric(float64(b.N*2*callers*burst)/inOpen.Seconds(), "open-ops/s")
		})
	}
}
