package machine

import "testing"

func TestTagIsSharedOnlyByOneMachineInOneNetwork(t *testing.T) {
	seen := map[uint64]bool{0: true}
	for _, c := range [][2]string{{"a", ""}, {"b", ""}, {"a", "x"}, {"a", "y"}, {"b", "x"}} {
		tag, again := Tag(c[0], c[1]), Tag(c[0], c[1])
		if seen[tag] || tag != again {
			t.Errorf("%q has the tags %x and %x, and others have %v", c, tag, again, seen)
		}
		seen[tag] = true
	}
}
