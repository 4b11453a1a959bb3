package node_test

import (
	"slices"
	"testing"

	"github.com/trans-net/transnet/internal/testnet"
	"github.com/trans-net/transnet/node"
)

func misses(n, gone *node.Node) func() bool {
	return func() bool { return slices.Contains(n.Status().Missing, gone.ID()) }
}

func untroubled(t *testing.T, n *node.Node) func() bool {
	return func() bool {
		return !slices.ContainsFunc(n.Doctor(patient(t)), func(f node.Finding) bool {
			return f.Severity == node.Problem || f.Check == "members"
		})
	}
}

func TestAcceptLossQuietsTheSurvivorOfTwo(t *testing.T) {
	nodes, dirs := onDisk(t, 2)
	gone, survivor := nodes[0], nodes[1]
	again := where(survivor, dirs[1])
	again.Bootstrap = through(gone)
	put(t, survivor, "k", "v")
	noError(t, gone.Close())
	eventually(t, "it is missing", misses(survivor, gone))
	noError(t, survivor.Close())
	survivor = start(t, again)
	if !says(t, survivor, "members", gone.ID().String()) || !says(t, survivor, "ring", "problem") {
		t.Errorf("after a restart doctor says %v", survivor.Doctor(patient(t)))
	}

	must(survivor.AcceptLoss(patient(t)))
	eventually(t, "doctor is content", untroubled(t, survivor))
	noError(t, survivor.Close())
	survivor = start(t, again)
	eventually(t, "doctor is content after a restart", untroubled(t, survivor))

	gone = start(t, node.Config{DataDir: dirs[0], Heartbeat: brisk})
	noError(t, testnet.Settle(patient(t), []*node.Node{gone, survivor}))
	wantValue(t, gone, "k", "v")
	noError(t, gone.Close())
	eventually(t, "it is missing again", misses(survivor, gone))
}

func TestAcceptLossQuietsEveryMember(t *testing.T) {
	nodes, _ := onDisk(t, 5)
	noError(t, nodes[4].Leave(patient(t)))
	noError(t, nodes[3].Close())
	for _, n := range nodes[:3] {
		eventually(t, "it is missing", misses(n, nodes[3]))
		if misses(n, nodes[4])() {
			t.Error("a member that left is missing")
		}
	}
	if lost := must(nodes[0].AcceptLoss(patient(t))); len(lost) > 0 {
		t.Errorf("it accepted %v", lost)
	}
	noError(t, testnet.Settle(patient(t), nodes[:3])) // which would otherwise wait for the missing holder
	for _, n := range nodes[:3] {
		if missing := n.Status().Missing; len(missing) > 0 {
			t.Errorf("%s still misses %v", n.ID(), missing)
		}
	}
}
