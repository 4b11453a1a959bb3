// Package routerdata has what the store must know of the collections of node/router, to protect them from writers.
package routerdata

import (
	"bytes"
	"crypto/sha256"

	"github.com/libp2p/go-libp2p/core/peer"
)

// The collections that all routers of a network share.
const (
	Values    = "routing-values"
	Providers = "routing-providers"
	Peers     = "routing-peers"
)

// IsCollection reports whether a name is that of one of the router's collections.
func IsCollection(name string) bool { return name == Values || name == Providers || name == Peers }

// Suffix returns the bytes that end the keys of a peer's values and of its provider records.
func Suffix(writer peer.ID) []byte {
	sum := sha256.Sum256([]byte(writer))
	return sum[:]
}

// BelongsTo reports whether a key names a peer as its writer. Since the key itself says who may write it, no other
// writer can claim it first, even across a partition.
func BelongsTo(collection string, key []byte, writer peer.ID) bool {
	if collection == Peers {
		return string(key) == string(writer)
	}
	return bytes.HasSuffix(key, Suffix(writer))
}
