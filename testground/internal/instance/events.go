package instance

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"time"
)

// maxEventText bounds each text in an event. An oversized event stops Testground's daemon.
const maxEventText = 1800

// An Event has exactly one field set. Success, Failure and Crash are final.
type Event struct {
	Start   *Start   `json:"start_event,omitempty"`
	Message *Message `json:"message_event,omitempty"`
	Success *Outcome `json:"success_event,omitempty"`
	Failure *Outcome `json:"failure_event,omitempty"`
	Crash   *Outcome `json:"crash_event,omitempty"`
}

// Start is an instance's first event.
type Start struct {
	Env Env `json:"runenv"`
}

// A Message tells whoever watches the run what is going on.
type Message struct {
	Text string `json:"message"`
}

// An Outcome says how an instance ended.
type Outcome struct {
	Group      string `json:"group"`
	Error      string `json:"error,omitempty"`
	Stacktrace string `json:"stacktrace,omitempty"`
}

// Fault returns the outcome of a failure or a crash, and nil for any other event.
func (e Event) Fault() *Outcome { return cmp.Or(e.Crash, e.Failure) }

// A Line is an event as it appears on standard output.
type Line struct {
	Time  int64  `json:"ts"`
	Msg   string `json:"msg"`
	Group string `json:"group_id"`
	Run   string `json:"run_id"`
	Event Event  `json:"event"`
}

// Logf prints a message event.
func (in *Instance) Logf(format string, args ...any) {
	in.print(Event{Message: &Message{clip(fmt.Sprintf(format, args...))}})
}

func (in *Instance) print(e Event) {
	in.mu.Lock()
	defer in.mu.Unlock()
	// With standard output gone there is nowhere left to complain.
	_ = json.NewEncoder(in.events).Encode(Line{Time: time.Now().UnixNano(), Group: in.Group, Run: in.Run, Event: e})
}

func clip(text string) string {
	if len(text) <= maxEventText {
		return text
	}
	return strings.ToValidUTF8(text[:maxEventText], "") + "…"
}
