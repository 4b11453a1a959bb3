package instance

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/trans-net/transnet/testground/internal/syncsvc"
)

// maxPart is how much JSON one message of a Gather carries. It leaves room for escaping.
const maxPart = syncsvc.MaxRequest / 4

// Meet is a barrier: it waits until every instance has called it with the same name. A name can be used only once. It
// returns this instance's order of arrival, from 0.
func (in *Instance) Meet(ctx context.Context, name string) (int, error) {
	seq, err := in.sync.SignalAndWait(ctx, in.state(name), in.Instances)
	if err != nil {
		return 0, fmt.Errorf("waiting for all instances to reach %q: %w", name, err)
	}
	return seq - 1, nil
}

// A part is one message of a Gather.
type part[T any] struct {
	Items []T  `json:"items"`
	Last  bool `json:"last"`
}

// Gather collects the items of every instance under a name, which can be used only once. All instances get the same
// list in the same order. Numbers in the items must fit a float64.
func Gather[T any](ctx context.Context, in *Instance, name string, mine ...T) ([]T, error) {
	topic := in.topic(name)
	start, size := 0, 0
	for i, item := range mine {
		text, err := json.Marshal(item)
		if err != nil {
			return nil, err
		}
		if size += len(text) + 1; size > maxPart {
			if err := in.sync.Publish(ctx, topic, part[T]{Items: mine[start:i]}); err != nil {
				return nil, err
			}
			start, size = i, len(text)
		}
	}
	if err := in.sync.Publish(ctx, topic, part[T]{Items: mine[start:], Last: true}); err != nil {
		return nil, err
	}

	var all []T
	heard := 0
	err := syncsvc.Subscribe(ctx, in.sync, topic, func(p part[T]) bool {
		all = append(all, p.Items...)
		if p.Last {
			heard++
		}
		return heard < in.Instances
	})
	if err != nil {
		return nil, fmt.Errorf("gathering %q, with %d of %d instances heard: %w", name, heard, in.Instances, err)
	}
	return all, nil
}
