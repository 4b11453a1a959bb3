// Package natlab tests the released binary on a small internet made of Linux network namespaces,
// with nftables routers for NATs. Nothing in it has a route to the outside, and it needs no root.
package natlab
