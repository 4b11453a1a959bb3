package httpguard

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"sync"
)

// proxyHeaders show that a proxy forwarded the request. The socket's owner then says nothing about the real caller.
var proxyHeaders = []string{"Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-Ip"}

type callerKey struct{}

// withCaller lets a connection's requests ask whether it is from this process's user or root. The answer is cached.
func withCaller(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, callerKey{}, sync.OnceValue(func() bool {
		uid, err := ownerOf(addrPort(conn.RemoteAddr()), addrPort(conn.LocalAddr()))
		return err == nil && (uid == os.Geteuid() || uid == 0)
	}))
}

func fromOwnUser(r *http.Request) bool {
	own, known := r.Context().Value(callerKey{}).(func() bool)
	return known && own()
}

func proxied(r *http.Request) bool {
	return slices.ContainsFunc(proxyHeaders, func(name string) bool { return r.Header[name] != nil })
}

// knowsCallers reports whether the system can name a socket's owner, by trying it on the listener's own socket.
func knowsCallers(listener net.Listener) bool {
	uid, err := ownerOf(addrPort(listener.Addr()), netip.AddrPort{})
	return err == nil && uid == os.Geteuid()
}

func addrPort(addr net.Addr) netip.AddrPort { return addr.(*net.TCPAddr).AddrPort() }
