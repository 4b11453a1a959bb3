package store

import (
	"context"
	"errors"
	"testing"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/store/internal/storeerr"
)

// fixedAnswer is a network on which every node gives the same response.
type fixedAnswer struct{ *response }

func (n fixedAnswer) Call(context.Context, overlay.ID, *request) (*response, error) {
	return n.response, nil
}

func TestResponseWithoutItsReplyIsNoEmptyAnswer(t *testing.T) {
	scan := &request{Scan: &storepb.Scan{}}
	for name, c := range map[string]struct {
		req  *request
		resp *response
		want error
	}{
		"an empty page":             {scan, &response{Page: &storepb.Page{}}, nil},
		"a refusal":                 {scan, &response{Code: storepb.Code_BUSY}, nil},
		"a request without a reply": {&request{Ping: &storepb.Ping{}}, &response{}, nil},
		"no reply":                  {scan, &response{}, storeerr.ErrGarbled},
		"another request's":         {scan, &response{Found: &storepb.Found{}}, storeerr.ErrGarbled},
		"none through a relay":      {&request{Relay: &storepb.Relay{Request: scan}}, &response{}, storeerr.ErrGarbled},
	} {
		if _, err := (checkedReplies{fixedAnswer{c.resp}}).Call(t.Context(), "x", c.req); !errors.Is(err, c.want) {
			t.Errorf("%s gave %v, want %v", name, err, c.want)
		}
	}
}
