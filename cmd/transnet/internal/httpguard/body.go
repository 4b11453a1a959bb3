package httpguard

import (
	"io"
	"net/http"
	"time"
)

// discardingBodies flushes an answer that was written before the request's body ended, and then drains the body.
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
		if control.SetReadDeadline(time.Now().Add(ReadTimeout)) == nil && control.Flush() == nil {
			_, _ = io.Copy(io.Discard, body) // the server closes a connection whose body has not ended
		}
	})
}

// A requestBody records whether the body has ended or failed.
type requestBody struct {
	io.ReadCloser
	ended bool
}

func (b *requestBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.ended = b.ended || err != nil
	return n, err
}
