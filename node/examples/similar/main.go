// Command similar finds the pictures in a folder that look most like a given one:
//
//	go run ./node/examples/similar [-k 5] FOLDER PICTURE
//
// It stores each picture's colour signature as a point, and asks for the nearest points. By default
// it runs a network of one node, in memory. With -bootstrap it uses an existing network as a client.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"image"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"time"

	"github.com/trans-net/transnet/node"
)

const collection = "pictures"

func main() {
	k := flag.Int("k", 5, "how many pictures to list")
	bootstrap := flag.String("bootstrap", "", "the `multiaddr` of a node whose network is to hold the index")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage: similar [flags] FOLDER PICTURE")
		flag.PrintDefaults()
	}
	flag.Parse()
	if flag.NArg() != 2 {
		flag.Usage()
		os.Exit(2)
	}

	cfg := node.Config{Listen: []string{"/ip4/127.0.0.1/tcp/0"}}
	if *bootstrap != "" {
		cfg.Bootstrap, cfg.Client = []string{*bootstrap}, true
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, cfg, flag.Arg(0), flag.Arg(1), *k, os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "similar:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, cfg node.Config, folder, picture string, k int, stdout, stderr io.Writer) error {
	query, err := signatureOf(picture)
	if err != nil {
		return fmt.Errorf("%s: %w", picture, err)
	}

	n, err := node.Start(ctx, cfg)
	if err != nil {
		return err
	}
	defer n.Close()
	if err := join(ctx, n, stderr); err != nil {
		return err
	}

	if err := index(ctx, n, folder, stderr); err != nil {
		return err
	}
	nearest, err := n.Near(ctx, collection, query, k)
	if errors.Is(err, node.ErrUnknownCollection) {
		return fmt.Errorf("%s has no JPEG, PNG or GIF pictures", folder)
	}
	for _, found := range nearest {
		fmt.Fprintf(stdout, "%.3f  %q\n", found.Distance, found.Key)
	}
	return err
}

// index stores a point for each picture under folder. The first write creates the collection, and
// indexing a picture again moves its point.
func index(ctx context.Context, n *node.Node, folder string, warnings io.Writer) error {
	return fs.WalkDir(os.DirFS(folder), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return fmt.Errorf("%s: %w", folder, err)
		}
		if !entry.Type().IsRegular() {
			return nil
		}
		path := filepath.Join(folder, name)
		signature, err := signatureOf(path)
		if err != nil {
			if !errors.Is(err, image.ErrFormat) { // other kinds of file are no surprise
				fmt.Fprintf(warnings, "skipping %q: %v\n", path, err)
			}
			return nil
		}
		_, err = n.Put(ctx, collection, []byte(path), nil, node.At(signature...))
		return err
	})
}

// join waits until the node is ready. If the node must be admitted first, it prints how, and waits five minutes.
func join(ctx context.Context, n *node.Node, stderr io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	for told := false; ; told = true {
		err := n.WaitReady(ctx)
		if _, waits := errors.AsType[*node.WaitingError](err); !waits {
			return err
		}
		if !told {
			fmt.Fprintln(stderr, err)
		}
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			return err
		}
	}
}
