package node

import "iter"

// SetAside streams the records that this node keeps for the operator but no longer serves: first those that may have
// been deleted while the node was away for long, and then those that Conflicts yields.
func (n *Node) SetAside(collection string) iter.Seq2[Record, error] {
	return n.stack.Store.SetAside(collection)
}

// Conflicts streams the puts and deletes on this node that lost to another write, as when a partition heals.
func (n *Node) Conflicts(collection string) iter.Seq2[Conflict, error] {
	return n.stack.Store.Conflicts(collection)
}

// DiscardSetAside removes what this node has set aside from a collection, or from all if the name is empty.
// It returns the number of records removed.
func (n *Node) DiscardSetAside(collection string) (int64, error) {
	return n.stack.Store.DiscardSetAside(collection)
}

// DroppedWithSetAside returns the names of the dropped collections from which this node has set anything aside.
// SetAside, Conflicts and DiscardSetAside still accept those names.
func (n *Node) DroppedWithSetAside() []string { return n.stack.Store.DroppedWithSetAside() }
