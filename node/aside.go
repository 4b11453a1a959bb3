package node

import "iter"

// SetAside streams the values that this node has taken out of service: those that may have been deleted
// during a long absence, and then those of Conflicts.
func (n *Node) SetAside(collection string) iter.Seq2[Record, error] {
	return n.stack.Store.SetAside(collection)
}

// Conflicts streams the puts and deletes on this node that were overruled, as across a partition.
func (n *Node) Conflicts(collection string) iter.Seq2[Conflict, error] {
	return n.stack.Store.Conflicts(collection)
}

// DiscardSetAside removes what this node has set aside from a collection, or from all if the name is empty.
// It returns how many records that was.
func (n *Node) DiscardSetAside(collection string) (int64, error) {
	return n.stack.Store.DiscardSetAside(collection)
}

// DroppedWithSetAside returns the names of the dropped collections from which this node has set anything aside.
// The methods above still take those names.
func (n *Node) DroppedWithSetAside() []string { return n.stack.Store.DroppedWithSetAside() }
