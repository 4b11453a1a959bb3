package interop

import (
	"errors"
	"slices"
	"testing"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/routing"
	"github.com/libp2p/go-libp2p/core/test"
	discovery "github.com/libp2p/go-libp2p/p2p/discovery/routing"
	"github.com/libp2p/go-libp2p/p2p/discovery/util"
)

func TestRoutedHostDialsByIDAlone(t *testing.T) {
	ctx, ring := patient(t), startRing(t, 12)
	caller, client := startProgram(t, ring[0], asClient), startProgram(t, ring[1], asClient)
	targets := []peer.ID{client.host.ID(), startProgram(t, ring[2], asMember).host.ID()}
	for _, member := range ring {
		targets = append(targets, member.ID())
	}
	for _, id := range targets {
		check(t, caller.host.Network().ClosePeer(id))
		caller.host.Peerstore().ClearAddrs(id)
		// A client's addresses are published in the background.
		eventually(t, func() error { return caller.host.Connect(ctx, peer.AddrInfo{ID: id}) })
	}
	if err := caller.host.Connect(ctx, peer.AddrInfo{ID: test.RandPeerIDFatal(t)}); !errors.Is(err, routing.ErrNotFound) {
		t.Errorf("dialling nobody gave %v", err)
	}
}

func TestRoutingDiscovery(t *testing.T) {
	ctx, ring := patient(t), startRing(t, 4)
	var want []peer.ID
	for _, client := range []bool{asMember, asClient, asClient} {
		p := startProgram(t, ring[0], client)
		must(discovery.NewRoutingDiscovery(p.router).Advertise(ctx, "chess"))
		want = append(want, p.host.ID())
	}
	seeker := discovery.NewRoutingDiscovery(startProgram(t, ring[1], asClient).router)
	var got []peer.ID
	for _, found := range must(util.FindPeers(ctx, seeker, "chess")) {
		if got = append(got, found.ID); len(found.Addrs) == 0 {
			t.Errorf("%s has no addresses", found.ID)
		}
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("found %v, want %v", got, want)
	}
	if others := must(util.FindPeers(ctx, seeker, "go")); len(others) > 0 {
		t.Errorf("found %v under another name", others)
	}
}

func TestGossipSubFindsItsPeers(t *testing.T) {
	ctx, ring := patient(t), startRing(t, 4)
	// Clients have no reason of their own to connect to each other.
	a, b := startProgram(t, ring[0], asClient), startProgram(t, ring[1], asClient)
	if a.host.Network().Connectedness(b.host.ID()) == network.Connected {
		t.Fatal("the two are connected already")
	}
	join := func(p program) (*pubsub.Topic, *pubsub.Subscription) {
		gossip := must(pubsub.NewGossipSub(ctx, p.host, pubsub.WithDiscovery(discovery.NewRoutingDiscovery(p.router))))
		topic := must(gossip.Join("news"))
		return topic, must(topic.Subscribe())
	}
	topic, _ := join(a)
	_, subscription := join(b)
	check(t, topic.Publish(ctx, []byte("hello"), pubsub.WithReadiness(pubsub.MinTopicSize(1))))
	if message := must(subscription.Next(ctx)); string(message.Data) != "hello" || message.GetFrom() != a.host.ID() {
		t.Errorf("got %q from %s", message.Data, message.GetFrom())
	}
}
