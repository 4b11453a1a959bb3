package api

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/trans-net/transnet/node"
)

// The headers that carry a condition.
const (
	ifMatch     = "If-Match"
	ifNoneMatch = "If-None-Match"
)

// A Condition is what must be true of a key for a write to happen. The zero value is none.
type Condition struct {
	IfAbsent  bool
	IfVersion node.Version
}

func (c Condition) forNode() (opts []node.WriteOption) {
	if c.IfAbsent {
		opts = append(opts, node.IfAbsent())
	}
	if c.IfVersion != "" {
		opts = append(opts, node.IfVersion(c.IfVersion))
	}
	return opts
}

func (c Condition) header() http.Header {
	header := http.Header{}
	if c.IfAbsent {
		header.Set(ifNoneMatch, "*")
	}
	if c.IfVersion != "" {
		header.Set(ifMatch, etag(c.IfVersion))
	}
	return header
}

// condition refuses every form of the headers that it does not carry out, since ignoring one would write regardless.
func (c *call) condition() (found Condition) {
	if values := c.r.Header.Values(ifNoneMatch); len(values) > 0 {
		found.IfAbsent = true
		if text := strings.Join(values, ", "); text != "*" {
			c.refuse(ifNoneMatch, fmt.Errorf("is %.80q, and a write takes only *", text))
		}
	}
	if values := c.r.Header.Values(ifMatch); len(values) > 0 {
		text := strings.Join(values, ", ")
		found.IfVersion = node.Version(strings.Trim(text, `"`))
		if found.IfVersion.Check() != nil {
			c.refuse(ifMatch, fmt.Errorf("is %.80q, not one version as the ETag of a strict collection gives it", text))
		}
	}
	return found
}

func (c *call) refuseCondition() {
	if c.condition() != (Condition{}) {
		c.refuse("a condition", errors.New("is for a put or a delete of one key"))
	}
}

func etag(v node.Version) string { return `"` + string(v) + `"` }

func setETag(c *call, v node.Version) {
	if v != "" {
		c.w.Header().Set("ETag", etag(v))
	}
}

func acknowledge(c *call, ack node.Ack) error {
	setETag(c, ack.Version)
	return reply(c, Ack{Records: 1, Copies: ack.Copies, Version: ack.Version})
}
