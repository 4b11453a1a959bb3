// Package storepb holds the store's wire and disk messages, and what a transport must know of them. It does no I/O.
package storepb

//go:generate go run github.com/trans-net/transnet/internal/protogen -fast store.proto

const (
	// MaxMessage bounds an encoded request or response.
	MaxMessage = 4 << 20
	// WaitingDepth is the Traits.Depth of long polls, which take little of a node but last long.
	WaitingDepth = 6
	// MaxDepth is the greatest Traits.Depth.
	MaxDepth = WaitingDepth + 1
)
