package api

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/trans-net/transnet/cmd/transnet/internal/httpguard"
)

// refuseStrayBody refuses a body that would be taken for more than it is, or not read at all.
func (c *call) refuseStrayBody() {
	if !c.reads() && len(c.r.Header.Values("Content-Range")) > 0 {
		c.refuse("Content-Range", errors.New("asks for a part to be written, and a write is always whole")) // RFC 9110, 14.5
	}
	// A bound or a collection that curl's -d has put there would be left out, and more or other keys deleted.
	if c.r.Method == http.MethodDelete && c.r.ContentLength != 0 {
		if n, _ := io.ReadFull(c, make([]byte, 1)); n > 0 {
			c.refuse("a DELETE", errors.New("takes no body: give its parameters in the query string"))
		}
	}
}

// refuseEncodedBody is for a body that is stored as it comes, and so would be read back without its coding.
func (c *call) refuseEncodedBody() {
	coding := strings.Join(c.r.Header.Values("Content-Encoding"), ", ")
	if coding != "" && !strings.EqualFold(coding, "identity") {
		c.refuse("Content-Encoding", fmt.Errorf("is %.80q, and a value is stored as it is sent: leave the header out", coding))
	}
}

// discardingBodies sends an answer that came before the end of the request's body, and then reads on for a while.
// Closing at once would break the pipe of a client that sends all before it reads, and hide the answer (RFC 9112, 9.6).
func discardingBodies(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength == 0 {
			next.ServeHTTP(w, r)
			return
		}
		body, inner := &requestBody{ReadCloser: r.Body}, *r // the server must still find its own body in r
		inner.Body = body
		next.ServeHTTP(w, &inner)
		if body.ended {
			return
		}
		control := http.NewResponseController(w)
		if control.SetReadDeadline(time.Now().Add(httpguard.ReadTimeout)) == nil && control.Flush() == nil {
			_, _ = io.Copy(io.Discard, body) // the server closes a connection whose body has not ended
		}
	})
}

// A requestBody knows whether there can be more of it.
type requestBody struct {
	io.ReadCloser
	ended bool
}

func (b *requestBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.ended = b.ended || err != nil
	return n, err
}
