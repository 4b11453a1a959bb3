package main

import (
	"regexp"
	"strings"
	"testing"
)

func TestEveryReadingGoesToAWorkerThatIsThere(t *testing.T) {
	var out strings.Builder
	if err := run(t.Context(), &out); err != nil {
		t.Fatal(err)
	}
	rounds := regexp.MustCompile(`readings went to (.*)`).FindAllStringSubmatch(out.String(), -1)
	there := []string{"red", "red|green", "red|green|blue", "red|blue"}
	if len(rounds) != len(there) || !strings.Contains(out.String(), "looks after") {
		t.Fatalf("it printed\n%s", &out)
	}
	for i, round := range rounds {
		if got := regexp.MustCompile("=("+there[i]+")").FindAllString(round[1], -1); len(got) != len(sensors) {
			t.Errorf("with %s there, %s", there[i], round[0])
		}
	}
}
