package store_test

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/trans-net/transnet/store/internal/cluster"
)

// backUp notes each disk as it is now. The faults of a storm have been chosen by then, and so restore older ones.
func (f *faultRun) backUp() {
	f.backups = map[*cluster.Node]cluster.Backup{}
	for _, n := range f.Nodes() {
		f.backups[n] = n.BackUp()
	}
}

// diskFault wipes a node's disk, rolls it back, damages it, or has it fail for a while.
func (f *faultRun) diskFault(n *cluster.Node) func() {
	const within = 4 * time.Second
	f.mayLose, f.destroys = true, true
	whileDown := func(what string, harm func()) func() {
		return f.spell(within, fmt.Sprint(n, " crashes, its disk is ", what, ", and it is down"), n.Crash, func() {
			harm()
			f.restart(n)
		})
	}
	// Nothing can show that every holder of a write has lost it, and a write may have only two. So a second is wiped.
	wipe := func() func() { return whileDown("wiped", func() { n.Restore(cluster.Backup{}) }) }
	lastWitness := f.silentLosses > 0
	switch f.rand.IntN(5) {
	case 0:
		return wipe()
	case 1:
		if lastWitness {
			return wipe()
		}
		f.silentLosses++
		backup := f.backups[n]
		return whileDown("rolled back", func() { n.Restore(backup) })
	case 2:
		part := []string{"*.sst", "*.log", "MANIFEST-*", "marker.*", "OPTIONS-*"}[f.rand.IntN(5)]
		choice, remove := f.rand.Float64(), f.rand.IntN(2) == 0
		if part == "*.log" {
			if lastWitness {
				return wipe()
			}
			f.silentLosses++
		}
		return whileDown("damaged in "+part, func() { f.notef("removed: %v, %v", remove, n.Damage(part, choice, remove)) })
	}
	trouble := []cluster.Trouble{
		{Writes: true, Err: syscall.ENOSPC},
		{Writes: true, Err: syscall.EIO},
		{Reads: true, Writes: true, Err: syscall.EIO},
		{Reads: true, Writes: true, Err: syscall.ENXIO},
		{Reads: true, Err: syscall.EIO},
	}[f.rand.IntN(5)]
	trouble.Share = []float64{0.05, 1}[f.rand.IntN(2)]
	begin, end := func() { n.SetTrouble(&trouble) }, func() { n.SetTrouble(nil) }
	return f.spell(within, fmt.Sprintf("the disk of %v has %+v", n, trouble), begin, end)
}

// longAbsence keeps a node away until what was deleted since has been purged.
func (f *faultRun) longAbsence(n *cluster.Node) func() {
	return f.spell(0, fmt.Sprint(n, " is down until after a purge, and"), func() {
		n.Crash()
		time.Sleep(10 * time.Second)
		f.resting.Store(true) // or the keys that were deleted would all be written again
		time.Sleep(2*shortGrace + 20*time.Second)
		f.resting.Store(false)
	}, func() { f.restart(n) })
}

// acceptLoss does what an operator would, once the ring has mended all that it can by itself.
func (f *faultRun) acceptLoss() {
	f.settle()
	time.Sleep(10 * time.Second)
	f.await(5*time.Minute, func() error { // one call takes three seconds for each loss
		accepted, err := f.any().AcceptLoss(f.Context())
		for _, l := range accepted {
			f.notef("accepted %+v", l)
			f.lost = append(f.lost, l.Collection)
		}
		if err == nil && len(accepted) > 0 {
			return errors.New("there may be more") // as for a collection that the catalog has just got back
		}
		return err
	})
}
