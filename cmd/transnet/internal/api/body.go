package api

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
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
