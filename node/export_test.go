package node

import "time"

// SkewClock has a node's wall clock run ahead.
func (c *Config) SkewClock(by time.Duration) {
	c.wallClock = func() time.Time { return time.Now().Add(by) }
}
