package httpguard

import (
	"net"
	"os"
	"testing"
)

func TestOnlyALiveSocketHasAnOwner(t *testing.T) {
	for _, addr := range []string{"127.0.0.1:0", "[::1]:0"} {
		listener, err := net.Listen("tcp", addr)
		if err != nil {
			t.Log("this machine lacks", addr)
			continue
		}
		defer listener.Close()
		conn, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		caller, server := addrPort(conn.LocalAddr()), addrPort(listener.Addr())
		if uid, err := ownerOf(caller, server); err != nil || uid != os.Geteuid() || !knowsCallers(listener) {
			t.Errorf("on %s the caller is user %d, %v", addr, uid, err)
		}
		// A caller that sends its request and hangs up must not pass for root.
		conn.Close()
		if uid, err := ownerOf(caller, server); err == nil {
			t.Errorf("on %s a closed socket is of user %d", addr, uid)
		}
		if uid, err := ownerOf(server, server); err == nil {
			t.Errorf("on %s a listener passes for a caller of user %d", addr, uid)
		}
	}
}
