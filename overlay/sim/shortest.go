package sim

import "slices"

const (
	// maxSearched keeps the tables of all nodes within about 400 MB.
	maxSearched = 1_000_000
	unseen      = -1
)

// A searcher finds shortest paths over the overlay's links, breadth first. A search goes only as far as it must,
// and the next one from the same node carries on from there.
type searcher struct {
	ring     *Ring
	tables   [][]int32 // of the nodes that have been needed
	cameFrom []int32
	seen     []int32 // in the order of the search, the asker first
	expanded int     // how many nodes of seen have had their links followed
}

func (r *Ring) searcher() *searcher {
	if r.search == nil {
		count := len(r.peers)
		r.search = &searcher{ring: r, tables: make([][]int32, count), cameFrom: slices.Repeat([]int32{unseen}, count)}
	}
	return r.search
}

func (s *searcher) table(i int32) []int32 {
	if s.tables[i] == nil {
		links := slices.DeleteFunc(s.ring.ownTable(int(i)), s.ring.deadAt)
		s.tables[i] = make([]int32, len(links))
		for k, link := range links {
			s.tables[i][k] = int32(link)
		}
	}
	return s.tables[i]
}

func (s *searcher) startAt(from int32) {
	for _, i := range s.seen {
		s.cameFrom[i] = unseen
	}
	s.seen, s.expanded, s.cameFrom[from] = append(s.seen[:0], from), 0, from
}

func (s *searcher) path(from, to int) (path []int, found bool) {
	if len(s.seen) == 0 || s.seen[0] != int32(from) {
		s.startAt(int32(from))
	}
	for ; s.cameFrom[to] == unseen; s.expanded++ {
		if s.expanded == len(s.seen) {
			return []int{from}, false
		}
		at := s.seen[s.expanded]
		for _, link := range s.table(at) {
			if s.cameFrom[link] == unseen {
				s.cameFrom[link], s.seen = at, append(s.seen, link)
			}
		}
	}
	for at := to; at != from; at = int(s.cameFrom[at]) {
		path = append(path, at)
	}
	path = append(path, from)
	slices.Reverse(path)
	return path, true
}
