package mark

import (
	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/keyspace"
)

// A Holding is an interval with its mark.
type Holding struct {
	keyspace.Interval
	*Mark
}

// Sign adds the holding to a response, unless the sender has its answer and knows the holders of this term.
func (h Holding) Sign(resp *storepb.Response, knownTerm uint64) *storepb.Response {
	if knownTerm != h.Term || !resp.OK() {
		resp.Mark = h.Mark.Proto(h.Interval)
	}
	return resp
}

// Refuse returns a refusal that names the holders.
func (h Holding) Refuse(code storepb.Code, format string, args ...any) *storepb.Response {
	return h.Sign(storepb.Refuse(code, format, args...), 0)
}
