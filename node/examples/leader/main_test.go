package main

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestEachCandidateLeadsOnceAndOldTokensAreRefused(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), time.Second, &out); err != nil {
		t.Fatal(err)
	}
	tokens, highest := map[string]bool{}, ""
	for line := range strings.Lines(out.String()) {
		words := strings.Fields(line)
		verdict, token := words[0], words[1]
		if (verdict == "accepted") != (token >= highest) {
			t.Errorf("after %s came: %s", highest, line)
		}
		highest = max(highest, token)
		if slices.Contains(words, "leads") {
			tokens[token] = true
		}
	}
	if len(tokens) != 3 {
		t.Errorf("want three leaders with a token each:\n%s", &out)
	}
}
