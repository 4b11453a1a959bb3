package client_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store/internal/client"
	"github.com/trans-net/transnet/store/internal/keyspace"
	"github.com/trans-net/transnet/store/internal/layout"
	"github.com/trans-net/transnet/store/internal/replica"
	"github.com/trans-net/transnet/store/internal/storeerr"
	"github.com/trans-net/transnet/store/internal/storetest"
)

func newClient(n *storetest.Node) *client.Client {
	return client.New(n.Life, n.Ring, n.Clock, n.Caller, n.Registry, true)
}

// script has a node answer every request about a collection other than the catalog.
func script(n *storetest.Node, answer func(*storepb.Request) *storepb.Response) {
	n.Handler = func(_ context.Context, _ *replica.Copy, req *storepb.Request) *storepb.Response {
		if req.Collection == layout.CatalogID {
			return nil
		}
		return answer(req)
	}
}

func put(t *testing.T, n *storetest.Node, l *layout.Layout, keys ...string) (copies int, err error) {
	ack, err := newClient(n).Write(t.Context(), n.Collection(l), &storepb.Write{Records: storetest.Records(0, keys...)})
	return ack.Copies, err
}

func TestGetFollowsElsewhereAndRemembersTheOwner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := storetest.New(t, 5).Nodes
		h := storetest.Holding(keyspace.Everything, n[4])
		detours := 0
		script(n[1], func(*storepb.Request) *storepb.Response {
			detours++
			return h.Refuse(storepb.Code_ELSEWHERE, "moved")
		})
		script(n[4], func(req *storepb.Request) *storepb.Response {
			return h.Sign(&storepb.Response{Found: &storepb.Found{Record: storetest.Records(1, "k")[0]}}, req.Term)
		})
		cl, c := newClient(n[0]), n[0].Collection(storetest.Plain(n[1]))
		for range 2 {
			found, err := cl.Get(t.Context(), c, []byte("k"), client.ReadOptions{})
			storetest.Check(t, err)
			storetest.Equal(t, "the value", string(found.Value), "k@1")
		}
		storetest.Equal(t, "the detours", detours, 1)
	})
}

func TestFailedWriteIsUncertainOnlyIfItMayHaveArrived(t *testing.T) {
	for name, test := range map[string]struct {
		first, want error
		uncertain   bool
	}{
		"not sent": {storeerr.ErrNotSent, storeerr.ErrFull, false},
		"broken":   {errors.New("connection reset"), storeerr.ErrFull, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			net := storetest.New(t, 2)
			var failed atomic.Bool
			net.SetFault(func(context.Context, *storetest.Node, *storetest.Node, *storepb.Request) error {
				if failed.Swap(true) {
					return nil
				}
				return test.first
			})
			script(net.Nodes[1], func(req *storepb.Request) *storepb.Response {
				storetest.Equal(t, name+": marked as a retry", req.Write.Retry, test.uncertain)
				return storepb.Refuse(storepb.Code_FULL, "no room")
			})
			_, err := put(t, net.Nodes[0], storetest.Plain(net.Nodes[1]), "k")
			storetest.WantError(t, err, test.want)
			storetest.Equal(t, name+": uncertain", errors.Is(err, storeerr.ErrUncertain), test.uncertain)
		})
	}
}

func TestLargeWriteOutlastsAChangeOfOwnerWhileItIsOnItsWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := storetest.New(t, 2).Nodes
		h, changed := storetest.Holding(keyspace.Everything, n[1]), false
		script(n[1], func(req *storepb.Request) *storepb.Response {
			if changed {
				return h.Sign(&storepb.Response{Written: &storepb.Written{Count: 1, Copies: 1}}, req.Term)
			}
			time.Sleep(25 * time.Second)
			changed = true
			return h.Refuse(storepb.Code_NOT_OWNER, "")
		})
		write := &storepb.Write{Records: storetest.Records(0, "k")}
		write.Records[0].Value = make([]byte, 1<<20)
		_, err := newClient(n[0]).Write(t.Context(), n[0].Collection(storetest.Plain(n[1])), write)
		storetest.Check(t, err)
	})
}

func TestBatchGoesOnWhereAnOwnerStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := storetest.New(t, 2).Nodes
		var written []string
		for i, iv := range []keyspace.Interval{{To: "m"}, {From: "m"}} {
			h := storetest.Holding(iv, n[i])
			script(n[i], func(req *storepb.Request) *storepb.Response {
				key := string(req.Write.Records[0].Key)
				if !h.Contains(key) {
					return storetest.Holding(keyspace.Everything, n[1-i]).Refuse(storepb.Code_ELSEWHERE, "not here")
				}
				written = append(written, fmt.Sprint(key, i))
				return h.Sign(&storepb.Response{Written: &storepb.Written{Count: 1, Copies: uint32(2 + i)}}, req.Term)
			})
		}
		copies, err := put(t, n[0], storetest.Plain(n[0]), "a", "b", "x")
		storetest.Check(t, err)
		storetest.Equal(t, "the keys and their owners", written, []string{"a0", "b0", "x1"})
		storetest.Equal(t, "the fewest copies", copies, 2)
	})
}

func TestScanEndsAtAGapUnlessItIsPartial(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := storetest.New(t, 1).Nodes[0]
		script(n, func(req *storepb.Request) *storepb.Response {
			from := string(req.Scan.GetInterval().GetFrom())
			if req.Get != nil || from == "g" {
				return storetest.Holding(keyspace.Interval{From: "g", To: "p"}, n).Refuse(storepb.Code_INCOMPLETE, "")
			}
			iv := map[string]keyspace.Interval{"a": {To: "g"}, "p": {From: "p"}}[from]
			page := &storepb.Response{Page: &storepb.Page{Records: storetest.Records(1, from), Next: []byte(iv.To)}}
			return storetest.Holding(iv, n).Sign(page, 0)
		})
		scan := func(opts client.ReadOptions) (keys string, err error) {
			c := n.Collection(storetest.Plain(n))
			for page, err := range newClient(n).Range(t.Context(), c, keyspace.Interval{From: "a"}, opts) {
				if err != nil {
					return keys, err
				}
				for _, r := range page {
					keys += string(r.Key)
				}
			}
			return keys, nil
		}
		keys, err := scan(client.ReadOptions{})
		storetest.WantError(t, err, storeerr.ErrIncomplete)
		storetest.Equal(t, "the keys before the gap", keys, "a")

		var stats client.Stats
		keys, err = scan(client.ReadOptions{Partial: true, Stats: &stats})
		storetest.Check(t, err)
		storetest.Equal(t, "the keys round the gap", keys, "ap")
		storetest.Equal(t, "incomplete", stats.Incomplete, true)
	})
}

func TestRefusedWritesTryAFewAtATimeAndHoldUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const writes, fence = 300, 10 * time.Second
		n := storetest.New(t, 3).Nodes
		h, lifted := storetest.Holding(keyspace.Everything, n[1]), time.Now().Add(fence)
		var tries, triesOfOther atomic.Int64
		script(n[1], func(req *storepb.Request) *storepb.Response {
			other := string(req.Write.Records[0].Key) == "other"
			switch {
			case other && triesOfOther.Add(1) < 3:
				return h.Refuse(storepb.Code_FAILED, "another obstacle")
			case !other && time.Now().Before(lifted):
				tries.Add(1)
				return h.Refuse(storepb.Code_BUSY, "fenced")
			}
			return h.Sign(&storepb.Response{Written: &storepb.Written{Count: 1, Copies: 3}}, req.Term)
		})
		cl, c := newClient(n[0]), n[0].Collection(storetest.Plain(n[1]))
		write := func(key string, by time.Time) {
			records := []*storepb.Record{{Key: []byte(key), Value: make([]byte, 2000)}}
			if _, err := cl.Write(t.Context(), c, &storepb.Write{Records: records}); err != nil || time.Now().After(by) {
				t.Errorf("the write of %s ended %v after it was due, with the error %v", key, time.Since(by), err)
			}
		}
		var all sync.WaitGroup
		for i := range writes {
			all.Go(func() { write(fmt.Sprint(i), lifted.Add(time.Second)) })
		}
		time.Sleep(fence / 2)
		write("other", time.Now().Add(100*time.Millisecond))
		all.Wait()
		if unpaced := int64(writes * fence / (200 * time.Millisecond)); tries.Load() > unpaced/5 {
			t.Errorf("%d writes were tried %d times", writes, tries.Load())
		}
	})
}

func TestIndexEntriesGoByEachOwnersClockWhileTheyAreCurrent(t *testing.T) {
	const day = uint64(24 * time.Hour)
	for current, want := range map[bool]error{true: nil, false: storeerr.ErrUnavailable} {
		synctest.Test(t, func(t *testing.T) {
			n := storetest.New(t, 2).Nodes
			now := uint64(n[0].Clock.Now())
			// A wrong clock has left the first keys with a watermark that is a day ahead.
			ahead := storetest.Holding(keyspace.Interval{To: "m"}, n[1])
			right := storetest.Holding(keyspace.Interval{From: "m"}, n[1])
			ahead.Watermark, right.Watermark = now+day, now-uint64(time.Minute)
			script(n[1], func(req *storepb.Request) *storepb.Response {
				h, w := right, req.Write
				if ahead.Contains(string(w.Records[0].Key)) {
					h = ahead
				}
				if clock := max(now, h.Watermark); w.Since < h.Watermark || w.Since > clock+uint64(time.Minute) {
					return h.Sign(&storepb.Response{Code: storepb.Code_MISTIMED, Clock: clock}, 0)
				}
				return h.Sign(&storepb.Response{Written: &storepb.Written{Count: 1}}, 0)
			})
			w := &storepb.Write{Records: storetest.Records(1, "a", "z"), Versioned: true, Since: now}
			_, err := newClient(n[0]).WriteEntries(t.Context(), n[0].Collection(storetest.Plain(n[1])), w, func() bool { return current })
			storetest.WantError(t, err, want)
		})
	}
}
