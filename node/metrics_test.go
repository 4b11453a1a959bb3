package node_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/trans-net/transnet/node"
)

func TestMetricsShowNoKeyValueOrName(t *testing.T) {
	t.Parallel()
	const secret = "sesame"
	registry, key := prometheus.NewRegistry(), []byte(secret)
	n, ctx := start(t, node.Config{Metrics: registry}), patient(t)
	must(n.Put(ctx, secret, key, key))
	noError(t, failureOf(n.Range(ctx, secret, node.Span{Prefix: key})))
	wantError(t, errorOf(n.Get(ctx, secret, []byte(secret+"?"))), node.ErrNotFound, secret)
	wantError(t, errorOf(n.DeleteSpan(ctx, secret, node.Span{From: key, To: []byte("a")})), node.ErrInvalid, secret)
	if scraped := fmt.Sprint(must(registry.Gather())); strings.Contains(scraped, secret) || !strings.Contains(scraped, "delete_span") {
		t.Errorf("the metrics are %s", scraped)
	}
}
