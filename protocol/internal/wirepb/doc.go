// Package wirepb holds the messages of the stream protocol. docs/internals/protocol.md says how they are used.
package wirepb

//go:generate go run github.com/trans-net/transnet/internal/protogen -fast wire.proto
//go:generate go run github.com/trans-net/transnet/internal/protogen handshake.proto
//go:generate go run github.com/trans-net/transnet/internal/protogen message.proto
