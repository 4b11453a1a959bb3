package node_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p"

	"github.com/trans-net/transnet/node"
)

// Two nodes form a network, and what is written through one is read through the other.
func Example() {
	ctx := context.Background()
	listen := []string{"/ip4/127.0.0.1/tcp/0"}
	first, err := node.Start(ctx, node.Config{Listen: listen}) // without a DataDir, all stays in memory
	if err != nil {
		log.Fatal(err)
	}
	defer first.Close()
	second, err := node.Start(ctx, node.Config{Listen: listen, Bootstrap: []string{first.Addrs()[0].String()}})
	if err != nil {
		log.Fatal(err)
	}
	defer second.Close()
	if err := first.Admit(ctx, second.ID(), node.Terms{}); err != nil { // until then, the second is kept out
		log.Fatal(err)
	}

	for code, city := range map[string]string{"10001": "New York", "94103": "San Francisco", "94612": "Oakland"} {
		if _, err := second.Put(ctx, "zip", []byte(code), []byte(city)); err != nil {
			log.Fatal(err)
		}
	}
	for record, err := range first.Range(ctx, "zip", node.Span{Prefix: []byte("94")}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s %s\n", record.Key, record.Value)
	}
	_, err = first.Get(ctx, "zip", []byte("00000"))
	fmt.Println(errors.Is(err, node.ErrNotFound))
	// Output:
	// 94103 San Francisco
	// 94612 Oakland
	// true
}

// A node can share a libp2p host with the rest of a program.
func ExampleStart_ownHost() {
	ctx := context.Background()
	host, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	if err != nil {
		log.Fatal(err)
	}
	defer host.Close()
	n, err := node.Start(ctx, node.Config{Host: host})
	if err != nil {
		log.Fatal(err)
	}
	defer n.Close()

	if _, err := n.Put(ctx, "notes", []byte("greeting"), []byte("hello")); err != nil {
		log.Fatal(err)
	}
	record, err := n.Get(ctx, "notes", []byte("greeting"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(record.Value), n.ID() == host.ID())
	// Output: hello true
}

func ExampleNode_Near() {
	ctx := context.Background()
	n, err := node.Start(ctx, node.Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}})
	if err != nil {
		log.Fatal(err)
	}
	defer n.Close()

	if _, err := n.CreateCollection(ctx, "cities", node.Schema{Geo: true}); err != nil {
		log.Fatal(err)
	}
	_, err = n.PutBatch(ctx, "cities", []node.Record{
		{Key: []byte("Lisbon"), Point: []float64{38.72, -9.14}},
		{Key: []byte("Paris"), Point: []float64{48.86, 2.35}},
		{Key: []byte("Rome"), Point: []float64{41.90, 12.50}},
	})
	if err != nil {
		log.Fatal(err)
	}
	nearest, err := n.Near(ctx, "cities", []float64{40.42, -3.70}, 2) // Madrid
	if err != nil {
		log.Fatal(err)
	}
	for _, city := range nearest {
		fmt.Printf("%s\n", city.Key)
	}
	// Output:
	// Lisbon
	// Paris
}
