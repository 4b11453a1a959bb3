// Package storepb holds the store's wire and disk messages, and what a transport must know of them.
package storepb

//go:generate go run github.com/trans-net/transnet/internal/protogen store.proto

const (
	// MaxMessage bounds an encoded request or response.
	MaxMessage = 4 << 20
	// MaxDepth is the greatest Traits.Depth.
	MaxDepth = 5
)
