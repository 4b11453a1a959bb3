package mark

import "github.com/trans-net/transnet/overlay"

// A Group is the holders of one term, as far as they have reported that term.
type Group struct {
	*Mark   // nil if no holder has reported
	Present []overlay.ID
	// Serving means that they are all present, and neither fenced nor in doubt.
	Serving bool
}

// Current returns the group that a hand-over of key starts from, and how far from key this stays true.
// That is the newest one, unless only an older one takes writes, as when a node returns from a time by itself.
func (r Reports) Current(key string) (end string, current Group) {
	end, marks := r.at(key)
	var working Group
	for id, m := range marks {
		if !m.HeldBy(id) {
			continue
		}
		g := marks.groupOf(m)
		if current.Mark == nil || g.Term > current.Term {
			current = g
		}
		if g.Serving && len(g.Present) > 1 && (working.Mark == nil || g.Term > working.Term) {
			working = g
		}
	}
	if working.Mark != nil {
		return end, working
	}
	return end, current
}

func (marks marksAtKey) groupOf(m *Mark) Group {
	g := Group{Mark: m, Serving: true}
	for _, id := range m.Holders {
		theirs := marks[id]
		present := theirs != nil && theirs.Term == m.Term
		if present {
			g.Present = append(g.Present, id)
		}
		g.Serving = g.Serving && present && theirs.Steady()
	}
	return g
}
