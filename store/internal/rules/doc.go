// Package rules has the rules of a hand-over, by which an interval changes holders. They are pure:
// state and a message go in, and state and replies come out. Package replica applies a participant's
// rules to its disk, and package handover carries out a driver's steps over the network.
//
// A [Driver] takes these steps, and any node can be one:
//
//  1. Survey: collect the assignments of the wanted holders and of every node that those assignments name.
//     Those that answer must include a majority of the last holders; see assign.Reports.Judge.
//  2. Copy, while the old holders go on serving.
//  3. Fence: all promise a new term and stop taking writes.
//  4. Catch up: make the new holders equal to the pool of the last ones.
//  5. Commit the new assignment: to the other holders, then the owner, then those who may now drop the data.
//
// This is a reconfiguration in the style of Vertical Paxos, with the last holders as the configuration master.
// Nothing in it rests on a clock, or on the ring's verdict that a node is dead.
//
// # Invariants
//
// The scripts in testdata step these rules, and the explorer checks the following after every step.
//
//   - A term has one list of holders for each key, and on each node a key's term never falls.
//   - An acknowledged write is on some disk unless all that had it are wiped, and a node drops records
//     only once the new holders have them on theirs.
//   - An answer has every acknowledged write, and every write that an earlier answer had. It has no write
//     that an earlier answer was without, once that write had ended, and no value that a purged delete had removed.
//     The exceptions are a rollback that no node can detect, and an accepted loss.
//   - No node is taken to have lost its disk unless one has.
//   - Once all nodes are up and in touch, hand-overs end in one assignment, whose holders have all acknowledged writes.
package rules
