package main

import (
	"context"
	"errors"
	"os"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/trans-net/transnet/cmd/transnet/internal/api"
	"github.com/trans-net/transnet/cmd/transnet/internal/jsonform"
	"github.com/trans-net/transnet/internal/wait"
	"github.com/trans-net/transnet/node"
)

func watchCommand() *cli.Command {
	return &cli.Command{
		Name:      "watch",
		Usage:     "list the records of a span or an area, and then their changes",
		ArgsUsage: "[FROM [TO]]",
		Description: `Runs until it is interrupted, or for --timeout. Each line starts with an event:
put and delete; synced, once the lines so far add up to what is there; stale, while
an owner is out of reach; and resync, which means to forget all before it.

transnet watch --prefix session/
transnet watch -c locks --key backup --json
transnet watch -c vans --min 37.7,-122.5 --max 37.8,-122.4
transnet watch -c vans --polygon depot.geojson --where 'speed > 30'
transnet watch -c vans --at 37.77,-122.42 --radius 2`,
		Flags: clientFlags(append([]cli.Flag{collectionFlag(), whereFlag(),
			&cli.StringFlag{Name: "prefix", Usage: "watch only keys that start with `P`"},
			&cli.StringFlag{Name: "key", Usage: "watch only this `KEY`"},
		}, areaFlags()...)...),
		Action: withNode(0, 2, watch),
	}
}

func watch(s *session) error {
	on, err := s.watched()
	if err != nil {
		return err
	}
	defer s.endWithReader()()
	record, synced := s.listing(), false
	err = s.client.Watch(s.ctx, s.collection(), on, func(e api.Event) error {
		synced = e.Event == node.EventSynced || synced && e.HasKey()
		if err := s.printEvent(e, record); err != nil {
			return err
		}
		return s.out.Flush()
	})
	// An interrupt is a watch's normal end. So is --timeout, unless the watch was not in sync at the time.
	if ended := s.ctx.Err(); errors.Is(ended, context.Canceled) || ended != nil && synced {
		return nil
	}
	return err
}

// endWithReader ends the session once standard output has no reader. It polls, since a quiet watch writes nothing and
// so would never get a write error.
func (s *session) endWithReader() (stop func()) {
	ctx, cancel := context.WithCancel(s.ctx)
	var looking sync.WaitGroup
	looking.Go(func() {
		for wait.For(ctx, 100*time.Millisecond) == nil {
			if readerHasGone(os.Stdout) {
				cancel()
			}
		}
	})
	s.ctx = ctx
	return func() {
		cancel()
		looking.Wait()
	}
}

func (s *session) watched() (on api.Watched, err error) {
	on.Span, err = s.span()
	if err == nil && s.IsSet("key") {
		on.Key, err = keyFrom(s.String("key"))
	}
	if on.Where = s.list("where"); err == nil && s.anySet(areaFlagNames...) {
		on.Area, err = s.area()
	}
	return on, err
}

func (s *session) printEvent(e api.Event, record api.Visitor) error {
	switch {
	case s.lines != nil:
		return s.lines.Encode(e)
	case e.Event == node.EventPut:
		s.printf("%s\t", e.Event)
		return record(e.Record)
	case e.HasKey():
		s.printf("%s\t%s\n", e.Event, listed(string(jsonform.Bytes(e.Key, e.KeyBase64))))
	default:
		s.printf("%s\n", e.Event)
	}
	return nil
}
