package protocol

import (
	"bytes"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/protocol/internal/wirepb"
)

func TestLargeFramesAreCompressed(t *testing.T) {
	text := bytes.Repeat([]byte("the same words again "), 20_000)
	synctest.Test(t, func(t *testing.T) {
		lab := newLab(t)
		a, b := lab.peer(), lab.peer()
		for _, key := range [][]byte{nil, text} {
			resp, err := a.Call(t.Context(), b.id, request(key, 0))
			if err != nil || !bytes.Equal(resp.Found.Record.Key, key) {
				t.Fatalf("%d bytes did not come back: %v", len(key), err)
			}
		}
		if sent := a.Traffic().BytesSent; sent > uint64(len(text)/10) {
			t.Errorf("%d bytes went as %d", len(text), sent)
		}
	})
}

func TestCompressedFrameExpandsNoFurtherThanItStates(t *testing.T) {
	encoder := must(newCompressor().encoder())
	small := must(request(make([]byte, 5000), 0).MarshalVT())
	huge := must(request(make([]byte, 4*storepb.MaxMessage), 0).MarshalVT())
	for name, c := range map[string]struct {
		kind   wirepb.Kind
		plain  []byte
		states int
		taken  bool
	}{
		"as it states":     {wirepb.Kind_REQUEST, small, len(small), true},
		"more":             {wirepb.Kind_REQUEST, small, len(small) - 1, false},
		"less":             {wirepb.Kind_REQUEST, small, len(small) + 1, false},
		"past the limit":   {wirepb.Kind_REQUEST, huge, len(huge), false},
		"far past it":      {wirepb.Kind_REQUEST, huge, storepb.MaxMessage, false},
		"not of the store": {wirepb.Kind_PING, small, len(small), false},
	} {
		compressed := encoder.EncodeAll(c.plain, nil)
		synctest.Test(t, func(t *testing.T) {
			lab := newLab(t)
			sender, _ := lab.raw(lab.host("10.0.0.2"), lab.peer(), goodHello())
			must(sender.Write(header{kind: c.kind, call: 1, expanded: c.states}.encode(encoded(compressed), len(compressed))))
			start := time.Now()
			kinds := sender.drain()
			answered, reset := kinds[wirepb.Kind_RESPONSE] == 1, time.Since(start) < tick
			if answered != c.taken || reset == c.taken {
				t.Errorf("%s: the answers are %v, and the stream ended after %v", name, kinds, time.Since(start))
			}
		})
	}
}

func TestBulkGoesOnWithoutReports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFlow(new(window))
		start := time.Now()
		for written := 0; written <= firstWindow; {
			written += f.admit(1<<20, nil)
		}
		if waited := time.Since(start); waited != reportTimeout {
			t.Errorf("writing more than a window took %v", waited)
		}
	})
}

// A path is a link with a queue that never overflows.
type path struct {
	bytesPerSecond int
	roundTrip      time.Duration
}

// send writes through a flow for a while. It returns the share of the link that was used, and its last longest queue.
func (p path) send(f *flow, lasting time.Duration) (used float64, queue time.Duration) {
	var reports sync.WaitGroup
	defer reports.Wait()
	start, emptyAt, first := time.Now(), time.Now(), f.written
	for offset := first; time.Since(start) < lasting; {
		bytes := f.admit(1<<20, nil)
		offset += uint64(bytes)
		if emptyAt.Before(time.Now()) {
			emptyAt = time.Now()
		}
		emptyAt = emptyAt.Add(time.Duration(bytes) * time.Second / time.Duration(p.bytesPerSecond))
		if time.Since(start) > lasting/2 {
			queue = max(queue, time.Until(emptyAt))
		}
		read, after := offset, time.Until(emptyAt)+p.roundTrip
		reports.Go(func() {
			time.Sleep(after)
			f.report(read)
		})
	}
	return float64(f.written-first) / float64(p.bytesPerSecond) / emptyAt.Sub(start).Seconds(), queue
}

func TestWindowFillsALinkButNotItsBuffer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFlow(new(window))
		for _, p := range []path{
			{10 << 20, time.Millisecond},
			{250_000, 40 * time.Millisecond},
			{5 << 20, 600 * time.Millisecond},
			{1 << 20, 150 * time.Millisecond},
		} {
			used, queue := p.send(f, time.Minute)
			if used < 0.8 || queue > 400*time.Millisecond {
				t.Errorf("%+v: %.0f%% of the link was used, with a queue of %v", p, 100*used, queue)
			}
			time.Sleep(2 * windowLife)
		}
	})
}
