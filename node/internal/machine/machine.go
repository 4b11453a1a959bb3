// Package machine tells whether two nodes run on one machine.
package machine

import (
	"crypto/sha256"
	"encoding/binary"
)

// Tag returns a number that the nodes of one network share if they are on one machine, and that says nothing else of it.
// It goes by the name if there is one. Otherwise it goes by the running system, and not by anything on a disk, which
// containers would not share and clones of an image would. It is 0 if the system does not say.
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
