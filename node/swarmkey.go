package node

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/libp2p/go-libp2p/core/pnet"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	swarmKeySize   = 32
	swarmKeyHeader = "/key/swarm/psk/1.0.0/"
)

// GenerateSwarmKey returns the text of a new key file for a private network, in libp2p's usual format.
func GenerateSwarmKey() string {
	key := make([]byte, swarmKeySize)
	rand.Read(key)
	return swarmKeyText(key)
}

func swarmKeyText(key pnet.PSK) string { return fmt.Sprintf("%s\n/base16/\n%x\n", swarmKeyHeader, key) }

// ParseSwarmKey reads the contents of a key file, for Config.SwarmKey.
func ParseSwarmKey(file []byte) (pnet.PSK, error) {
	// Editors and shells add byte order marks, UTF-16 and stray white space, all of which libp2p refuses.
	if !bytes.Contains(file, []byte("\n/bin/")) {
		text, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), file)
		if err != nil {
			return nil, fmt.Errorf("%w: swarm key: %w", ErrInvalid, err)
		}
		fields := strings.Fields(string(text))
		if len(fields) == 3 && fields[1] == "/base16/" && len(fields[2]) != hex.EncodedLen(swarmKeySize) {
			return nil, fmt.Errorf("%w: the swarm key has %d hex digits, and must have %d", ErrInvalid, len(fields[2]), hex.EncodedLen(swarmKeySize))
		}
		if len(fields) != 3 || fields[0] != swarmKeyHeader {
			return nil, fmt.Errorf("%w: a swarm key has three lines, the first being %s; `transnet swarm-key` prints one", ErrInvalid, swarmKeyHeader)
		}
		file = []byte(strings.Join(fields, "\n"))
	}
	key, err := pnet.DecodeV1PSK(bytes.NewReader(file))
	if err != nil {
		return nil, fmt.Errorf("%w: swarm key: %w", ErrInvalid, err)
	}
	return key, nil
}
