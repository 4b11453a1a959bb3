package access

import (
	"regexp"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
)

// peerText matches a peer ID. If a name already follows, the match includes its bracket, and so does not decode.
var peerText = regexp.MustCompile(`\b(?:12D3KooW|Qm|16Uiu2)[1-9A-HJ-NP-Za-km-z]{44,47}\b(?: \(")?`)

// WithNames returns an error whose text has a Label in place of each peer ID. It rewrites the text, since many errors
// come from other nodes, or from packages that know nothing of grants.
func (g *Gate) WithNames(err error) error {
	if err == nil || !g.Invited() {
		return err
	}
	text := peerText.ReplaceAllStringFunc(err.Error(), func(found string) string {
		if id, errID := peer.Decode(found); errID == nil && !strings.Contains(err.Error(), "/p2p/"+found) {
			return g.Label(id)
		}
		return found
	})
	if text == err.Error() {
		return err
	}
	return &namedError{text, err}
}

type namedError struct {
	text  string
	cause error
}

func (e *namedError) Error() string { return e.text }
func (e *namedError) Unwrap() error { return e.cause }
