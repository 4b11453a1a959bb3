// Package syncsvc speaks the protocol of Testground's sync service: counters with barriers, and
// topics that replay from their start. It has a client, and a minimal server for local runs.
package syncsvc

import "encoding/json"

// MaxRequest is the largest request that the service reads. A larger one closes the connection.
const MaxRequest = 32 << 10

// A request carries exactly one operation.
type request struct {
	ID          string          `json:"id"`
	Barrier     *barrierRequest `json:"barrier,omitempty"`
	SignalEntry *signalRequest  `json:"signal_entry,omitempty"`
	Publish     *publishRequest `json:"publish,omitempty"`
	Subscribe   *topicRequest   `json:"subscribe,omitempty"`
}

type barrierRequest struct {
	State  string `json:"state"`
	Target int    `json:"target"`
}

type signalRequest struct {
	State string `json:"state"`
}

type publishRequest struct {
	Topic   string          `json:"topic"`
	Payload json.RawMessage `json:"payload"`
}

type topicRequest struct {
	Topic string `json:"topic"`
}

type response struct {
	ID          string    `json:"id"`
	Error       string    `json:"error"`
	Publish     *sequence `json:"publish"`
	Subscribe   string    `json:"subscribe"` // JSON in a string
	SignalEntry *sequence `json:"signal_entry"`
}

type sequence struct {
	Seq int `json:"seq"`
}
