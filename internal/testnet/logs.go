package testnet

import (
	logging "github.com/ipfs/go-log/v2"
	"github.com/libp2p/go-libp2p/gologshim"
)

// SilenceTCPLog silences libp2p's TCP transport, for programs that wrap their connections. libp2p logs an error for
// each wrapped connection, since it cannot turn on the keep-alives that Go's dialer has already turned on.
func SilenceTCPLog() {
	gologshim.SetDefaultHandler(logging.SlogHandler())
	logging.Logger("tcp-tpt")
	_ = logging.SetLogLevel("tcp-tpt", "fatal") // fails only for an unknown logger or level
}
