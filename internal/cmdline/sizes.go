package cmdline

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// MaxSizes is the longest list that Sizes takes.
const MaxSizes = 32

// Sizes parses a flag's comma-separated list of node counts. It returns them sorted and without duplicates.
func Sizes(flag, list string) ([]int, error) {
	if count := strings.Count(list, ",") + 1; count > MaxSizes {
		return nil, fmt.Errorf("--%s lists %d sizes, and the limit is %d", flag, count, MaxSizes)
	}
	var sizes []int
	for text := range strings.SplitSeq(list, ",") {
		size, err := strconv.Atoi(strings.TrimSpace(text))
		if err != nil || size < 1 {
			return nil, fmt.Errorf("--%s must be above 0: a whole number, or several as in 50,1000, not %q", flag, text)
		}
		sizes = append(sizes, size)
	}
	slices.Sort(sizes)
	return slices.Compact(sizes), nil
}
