// Package accesspb holds the messages of invited networks. docs/concepts/security.md says how they are used.
package accesspb

//go:generate go run github.com/trans-net/transnet/internal/protogen access.proto
