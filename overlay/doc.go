// Package overlay is the TRANS-Net ring: positions, routing and upkeep.
//
// Each node stands at a permutation of n symbols. The permutations, in
// lexicographic order, form a ring, and a node owns the positions after its
// predecessor's up to its own. Besides its ring neighbours, a node links to the
// owner of each permutation that is one swap away from its own.
//
// The package owns a node's view of the ring. It does no I/O, and calls out through a [Transport]. A [Machine] takes
// messages and ticks, so that a simulator can step it. A [Runner] wraps one for concurrent use in real time.
package overlay
