// Package routerdata names the collections of node/router, which the store protects from writers' drops.
package routerdata

// The collections that all routers of a network share.
const (
	Values    = "routing-values"
	Providers = "routing-providers"
	Peers     = "routing-peers"
)

// IsCollection reports whether a name is that of one of the router's collections.
func IsCollection(name string) bool { return name == Values || name == Providers || name == Peers }
