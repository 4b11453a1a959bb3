package api

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/trans-net/transnet/node"
)

// The headers that carry a condition.
const (
	ifMatch     = "If-Match"
	ifNoneMatch = "If-None-Match"
)

const (
	anyTag     = "*"
	weakPrefix = "W/"
)

// A Condition is what must be true of a key for a write to happen. The zero value is none.
type Condition struct {
	IfAbsent  bool
	IfVersion node.Version
}

func (c Condition) header() http.Header {
	header := http.Header{}
	if c.IfAbsent {
		header.Set(ifNoneMatch, anyTag)
	}
	if c.IfVersion != "" {
		header.Set(ifMatch, etag(c.IfVersion))
	}
	return header
}

// condition reads a write's conditional headers. It refuses unsupported forms, since ignoring one would make the write
// unconditional.
func (c *call) condition() (found Condition) {
	c.conditional = true
	if values := c.r.Header.Values(ifNoneMatch); len(values) > 0 {
		found.IfAbsent = true
		if text := strings.Join(values, ", "); text != anyTag {
			c.refuse(ifNoneMatch, fmt.Errorf("is %.80q, and a write takes only *", text))
		}
	}
	if values := c.r.Header.Values(ifMatch); len(values) > 0 {
		text := strings.Join(values, ", ")
		found.IfVersion = node.Version(strings.Trim(text, `"`))
		if found.IfVersion.Check() != nil {
			c.refuse(ifMatch, fmt.Errorf("is %.80q, not one version as the ETag of a key gives it%s",
				text, whyWeak(entityTags(values))))
		}
	}
	return found
}

// preconditions are the entity tags of a request's conditional headers. Each list is nil without its header.
type preconditions struct{ match, noneMatch []string }

func (c *call) preconditions() preconditions {
	c.conditional = true
	return preconditions{entityTags(c.r.Header.Values(ifMatch)), entityTags(c.r.Header.Values(ifNoneMatch))}
}

func (p preconditions) given() bool { return p.match != nil || p.noneMatch != nil }

var entityTag = regexp.MustCompile(`(W/)?"[^"]*"|[^\s,]+`)

// entityTags splits the lines of a header, and puts back the quotes that a shell has taken from a tag.
func entityTags(lines []string) []string {
	if len(lines) == 0 {
		return nil
	}
	return each(entityTag.FindAllString(strings.Join(lines, ","), -1), func(tag string) string {
		if tag == anyTag || strings.HasSuffix(tag, `"`) {
			return tag
		}
		return `"` + tag + `"`
	})
}

// checkMatch evaluates If-Match for a resource that exists. current is its ETag, or empty (RFC 9110, 13.1.1).
func (p preconditions) checkMatch(current string) error {
	switch {
	case p.match == nil, slices.Contains(p.match, anyTag), slices.Contains(p.match, current):
		return nil
	case current == "":
		return fmt.Errorf("%w: %s lists tags, and only keys have one", node.ErrConditionFailed, ifMatch)
	}
	return fmt.Errorf("%w: %s does not list the present tag, %s%s",
		node.ErrConditionFailed, ifMatch, current, whyWeak(p.match))
}

// excludes reports whether If-None-Match matches a resource that exists. Here a weak tag counts (RFC 9110, 13.1.2).
func (p preconditions) excludes(current string) bool {
	return slices.ContainsFunc(p.noneMatch, func(tag string) bool {
		return tag == anyTag || strings.TrimPrefix(tag, weakPrefix) == current
	})
}

// whyWeak returns a hint to append to the refusal of an If-Match, if a weak tag is the likely cause.
func whyWeak(tags []string) string {
	if !slices.ContainsFunc(tags, func(tag string) bool { return strings.HasPrefix(tag, weakPrefix) }) {
		return ""
	}
	return ": a weak tag never matches, and a proxy that compresses answers makes tags weak; send it without its W/"
}

func etag(v node.Version) string { return `"` + string(v) + `"` }

func setETag(c *call, v node.Version) {
	if v != "" {
		c.w.Header().Set("ETag", etag(v))
	}
}

// acknowledge answers the write of one key.
func (c *call) acknowledge(ack node.Ack, err error) error {
	if err != nil {
		return err
	}
	setETag(c, ack.Version)
	return reply(c, Ack{Records: 1, Copies: ack.Copies, Version: ack.Version, Created: creationOf(ack.Created)})
}
