package underlay

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	libp2pprotocol "github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/trans-net/transnet/internal/addrscope"
	"github.com/trans-net/transnet/protocol"
)

// LimitedRelayAdvice is what to do about a relay that limits its circuits, as libp2p's does by default.
const LimitedRelayAdvice = "Give the host an open port, or a relay that runs with relay.WithInfiniteLimits."

// relayTerms is what is known of the limits of a relay that a borrowed host has found for itself.
type relayTerms struct {
	unlimited bool
	asking    bool
	retry     time.Time // zero unless asking failed
}

// borrowedEvidence is the evidence about a borrowed host. Its circuits field has only the circuits without limits.
type borrowedEvidence struct {
	evidence
	limited    []ma.Multiaddr // its other circuits, which are good only for arranging a direct connection
	asking     bool           // a relay is being asked for its limits
	unanswered bool           // a relay could not be asked
	refuted    []ma.Multiaddr // public addresses that AutoNAT could not dial, such as those of its NAT
	translated bool           // a peer sees it at an address that it does not have
}

// assess assumes that a borrowed host can be reached, unless there is a sign that it cannot.
func (e *borrowedEvidence) assess() Report {
	r := e.evidence.assess()
	r.Addrs = slices.Concat(r.Addrs, e.limited, e.refuted)
	open := slices.ContainsFunc(e.own, e.plausible)
	if r.Reachable || !open && e.waited == 0 {
		return r
	}
	trusted := r
	trusted.Kind, trusted.Reachable, trusted.Reason, trusted.Advice = Unknown, true, "", ""
	switch {
	case open:
		return trusted
	case e.asking:
		r.Kind, r.Reason, r.Advice = Unknown, "it is asking its relay for the limits on circuits", ""
	case e.unanswered:
		r.Kind, r.Reason = None, "its host's relay has not said what limits it puts on circuits"
		r.Advice = "Check that the relay is up. It is asked again each minute."
	case len(e.limited) > 0:
		r.Kind, r.Advice = None, LimitedRelayAdvice
		r.Reason = "its host is behind a relay that cuts a circuit after a limited time or size, too soon to move data"
	case e.translated || len(e.refuted) > 0:
		r.Kind, r.Advice = None, LimitedRelayAdvice
		r.Reason = "its host is behind a NAT or firewall, and has neither an open public address nor a relay"
	default:
		return trusted
	}
	return r
}

// borrowed is what is known of a borrowed host and its relays. Monitor.mu guards it.
type borrowed struct {
	ask     func(relay peer.AddrInfo, answer *relayTerms) // fills in answer in the background
	verdict network.Reachability                          // from the host's own AutoNAT
	terms   map[peer.ID]*relayTerms
}

// classify sorts the host's circuits by whether their relays have limits, and asks the relays whose limits are unknown.
func (b *borrowed) classify(e evidence, contacts []protocol.Contact) *borrowedEvidence {
	result := &borrowedEvidence{evidence: e}
	result.vouched = b.verdict == network.ReachabilityPublic // the verdict does not say which address works
	result.own = slices.DeleteFunc(slices.Clone(e.own), addrscope.Relayed)
	if b.verdict == network.ReachabilityPrivate {
		result.refuted = ma.FilterAddrs(result.own, addrscope.Exposed)
		result.own = slices.DeleteFunc(result.own, addrscope.Exposed)
	}
	result.translated = slices.ContainsFunc(contacts, func(c protocol.Contact) bool {
		return e.crossesInternet(c) && !slices.Contains(e.ips, addrscope.IP(c.Observed))
	})
	circuits := ma.FilterAddrs(e.own, addrscope.Relayed)
	inUse := relayIDs(circuits)
	maps.DeleteFunc(b.terms, func(id peer.ID, _ *relayTerms) bool { return !slices.Contains(inUse, id) })
	for _, circuit := range circuits {
		terms := b.termsOf(circuit)
		if terms.unlimited {
			result.circuits = append(result.circuits, circuit)
		} else {
			result.limited = append(result.limited, circuit)
		}
		result.asking = result.asking || terms.asking
		result.unanswered = result.unanswered || !terms.retry.IsZero()
	}
	return result
}

func (b *borrowed) termsOf(circuit ma.Multiaddr) relayTerms {
	relay, err := addrscope.Relay(circuit)
	if err != nil {
		return relayTerms{}
	}
	known := b.terms[relay.ID]
	if known != nil && (known.retry.IsZero() || time.Now().Before(known.retry)) {
		return *known
	}
	terms := &relayTerms{asking: known == nil}
	b.terms[relay.ID] = terms
	b.ask(*relay, terms)
	return *terms
}

// askTerms learns a relay's limits by renewing the host's reservation, since libp2p does not expose them.
func (m *Monitor) askTerms(relay peer.AddrInfo, answer *relayTerms) {
	m.tasks.Go(func() {
		ctx, cancel := context.WithTimeout(m.ctx, relayTimeout)
		defer cancel()
		granted, err := client.Reserve(ctx, impatientHost{m.host}, relay)
		m.mu.Lock()
		if err != nil {
			*answer = relayTerms{retry: time.Now().Add(refusalBackoff)}
		} else {
			*answer = relayTerms{unlimited: granted.LimitData == 0 && granted.LimitDuration == 0}
		}
		m.mu.Unlock()
		m.Refresh()
	})
}

// An impatientHost resets a stream when its context ends. client.Reserve would wait a minute for a silent relay.
type impatientHost struct{ host.Host }

func (h impatientHost) NewStream(ctx context.Context, id peer.ID, protocols ...libp2pprotocol.ID) (network.Stream, error) {
	stream, err := h.Host.NewStream(ctx, id, protocols...)
	if err == nil {
		context.AfterFunc(ctx, func() { _ = stream.Reset() })
	}
	return stream, err
}
