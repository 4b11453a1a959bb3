// Package wanbench measures the transnet binary on real sockets over slow, lossy and flaky links.
//
// Five nodes run at their defaults, each in a Linux network namespace with one link to a hub in the benchmark's
// process. Nothing has a route to the outside. It needs user namespaces, access to /dev/net/tun, util-linux and
// iproute2, but not root, and several runs can share a machine.
//
//	go test ./internal/wanbench -run '^$' -bench ThinJoin -benchtime 1x
//
// A benchmark plays its scenario once, which takes minutes, and asserts no timing. Every wait has a limit. One that
// reaches it is logged and counted in the metric "gave-up", and the figures then say how far the nodes had come.
// RoundTrips, FailOver and Lossy need zipcodes.csv in the folder that TRANSNET_TESTDATA names.
//
// These flags go after the package's name. Relative paths start at the package's folder.
//
//	-binary PATH  measure this build instead of building the tree
//	-logs DIR     run the nodes with debug logs, and keep those in a new folder under DIR
//	-seed N       choose other identities, and so another ring; by default every run has the same
package wanbench
