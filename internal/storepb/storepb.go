// Package storepb holds the store's wire and disk messages, and what a transport must know of them.
package storepb

//go:generate go run github.com/trans-net/transnet/internal/protogen -fast store.proto

const (
	// MaxMessage bounds an encoded request or response.
	MaxMessage = 4 << 20
	// WaitingDepth is that of the requests which mostly wait for news, and so take little of a node but for a long time.
	WaitingDepth = 6
	// MaxDepth is the greatest Traits.Depth.
	MaxDepth = WaitingDepth + 1
)
