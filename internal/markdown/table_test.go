package markdown

import "testing"

func TestColumnsAlign(t *testing.T) {
	table := Table{{"", "µs"}}
	table.Add("get", "7")
	table.Add("a")
	want := "|     | µs |\n| --- | -- |\n| get | 7  |\n| a   |    |"
	if got := table.String(); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
