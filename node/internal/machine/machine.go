// Package machine tells whether two nodes run on one machine. It calls only the operating system.
package machine

import (
	"crypto/sha256"
	"encoding/binary"
)

// Tag returns a number that is equal for the nodes of one network on one machine, and reveals nothing else about the
// machine. It hashes the name, if there is one, or else an ID of the running system. An ID on disk would not do:
// containers would not share it, and clones of an image would. Tag returns 0 if the system has no ID.
func Tag(network, name string) uint64 {
	id := "name " + name
	if name == "" {
		running, err := runningID()
		if err != nil || running == "" {
			return 0
		}
		id = "system " + running
	}
	sum := sha256.Sum256([]byte("transnet host\x00" + network + "\x00" + id))
	return binary.BigEndian.Uint64(sum[:]) | 1
}
