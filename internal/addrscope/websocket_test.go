package addrscope_test

import (
	"testing"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/addrscope"
)

func TestOnlyANamedTLSAddressGainsAServerName(t *testing.T) {
	for addr, want := range map[string]string{
		"/dns4/a.test/tcp/443/wss":               "/dns4/a.test/tcp/443/tls/sni/a.test/ws",
		"/dns/a.test/tcp/443/tls/ws/p2p-circuit": "/dns/a.test/tcp/443/tls/sni/a.test/ws/p2p-circuit",
		"/dns4/a.test/tcp/443/tls/sni/b.test/ws": "/dns4/a.test/tcp/443/tls/sni/b.test/ws",
		"/dns4/a.test/tcp/80/ws":                 "/dns4/a.test/tcp/80/ws",
		"/ip4/192.0.2.1/tcp/443/wss":             "/ip4/192.0.2.1/tcp/443/wss",
	} {
		if got := addrscope.WithServerName(ma.StringCast(addr)).String(); got != want {
			t.Errorf("%s became %s", addr, got)
		}
	}
}
