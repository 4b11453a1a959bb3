package store_test

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"strings"
	"syscall"
	"testing"
	"time"

	logging "github.com/ipfs/go-log/v2"

	"github.com/trans-net/transnet/internal/storepb"
	"github.com/trans-net/transnet/store"
	"github.com/trans-net/transnet/store/internal/cluster"
)

// logOf returns all that is logged above the debug level during some work.
func logOf(t *testing.T, work func()) string {
	before := logging.GetConfig()
	logging.SetupLogging(logging.Config{Level: logging.LevelInfo})
	defer logging.SetupLogging(before)
	pipe := logging.NewPipeReader(logging.PipeLevel(logging.LevelInfo))
	logged := make(chan []byte, 1)
	go func() {
		all, _ := io.ReadAll(pipe) // it ends with the error of being closed
		logged <- all
	}()
	func() {
		defer pipe.Close()
		work()
	}()
	return string(<-logged)
}

func TestLogsShowNoKeyOrValue(t *testing.T) {
	const secret = "sesame"
	logged := logOf(t, func() {
		inRing(t, 4, cluster.Options{}, func(r ring) {
			r.create("c", store.Schema{Strict: true})
			data := map[string]string{}
			for i := range 3000 {
				data[fmt.Sprintf("%s%04d", secret, i)] = secret
			}
			r.load("c", data)
			r.must(r.any().Rebalance(r.Context(), "c"))
			r.join(1)

			nodes := r.around("c", secret+"2999")
			_, err := put(r.T, nodes[0], "c", secret+"2999", secret, store.WriteOptions{IfAbsent: true})
			r.wantError(err, store.ErrConditionFailed)
			_, err = r.any().DeleteSpan(r.Context(), "c", store.Span{From: []byte(secret), To: []byte("a")}, store.WriteOptions{})
			r.wantError(err, store.ErrInvalid)

			failing := nodes[3]
			if failing == r.Nodes()[0] {
				failing = nodes[2] // since the load goes through the first node
			}
			failing.SetTrouble(&cluster.Trouble{Writes: true, Share: 1, Err: syscall.EIO})
			r.load("c", data)
			failing.SetTrouble(nil)
			r.settle()
			nodes[4].Stop()
			r.must(nodes[4].Damage("MANIFEST-*", 0.1, false))
			r.must(nodes[4].Start(nil))
			r.settle()

			// The hand-overs of these holders' keys fail, first for lost fences, and then for want of a majority.
			nodes = r.around("c", secret+"2999")
			id := nodes[0].Process().ID("c")
			r.SetWeather(cluster.Weather{Loss: 1, Lose: func(req *storepb.Request) bool {
				return req.Collection == id && req.Prepare.GetPromise() != nil
			}})
			nodes[0].Crash()
			time.Sleep(time.Minute)
			r.SetWeather(cluster.Weather{})
			r.settle()
			nodes = r.around("c", secret+"2999")
			nodes[0].Crash()
			nodes[1].Crash()
			time.Sleep(3 * time.Minute)
			_, err = r.get(nodes[2], "c", secret+"2999")
			r.wantError(err, store.ErrIncomplete)
		})
	})
	for _, event := range []string{"rebalancing", "hand-over failed", "no majority", "cannot use its disk", "moved aside"} {
		if !strings.Contains(logged, event) {
			t.Errorf("the workload has not led to %q:\n%s", event, logged)
		}
	}
	for line := range strings.Lines(logged) {
		for _, form := range []string{secret, hex.EncodeToString([]byte(secret)), base64.StdEncoding.EncodeToString([]byte(secret))} {
			if strings.Contains(line, form) {
				t.Fatalf("the log shows a key or a value: %s", line)
			}
		}
	}
}
