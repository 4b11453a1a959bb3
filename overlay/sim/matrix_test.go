package sim_test

import (
	"fmt"
	"math"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/trans-net/transnet/overlay"
	"github.com/trans-net/transnet/overlay/sim"
)

func readMatrix(t *testing.T, text string) *sim.Matrix {
	t.Helper()
	m, err := sim.ReadMatrix(strings.NewReader(text))
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return m
}

func TestAMatrixReadsTheSameHoweverItWasSaved(t *testing.T) {
	const clean = "1,20.5\n30.5,2\n"
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	want := readMatrix(t, clean)
	for _, text := range []string{wide, "\ufeff" + clean, "1,20.5\r\n30.5,2", "1,20.5\r30.5,2\r", "1\t20.5\t\n30.5\t2\t\n", "1;20.5\n30.5;2\n", "1, 20.5 \n\n\"30.5\",2e0\n,\n"} {
		if got := readMatrix(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %v", text, got)
		}
	}
	seen := map[time.Duration]bool{}
	for i := range 40 {
		a, b := overlay.ID(fmt.Sprint("a", i)), overlay.ID(fmt.Sprint("b", i))
		if seen[want.RoundTrip(a, b)] = true; want.RoundTrip(a, b) != want.RoundTrip(b, a) || want.RoundTrip(a, a) != 0 {
			t.Errorf("%s and %s are %v apart, and %v the other way", a, b, want.RoundTrip(a, b), want.RoundTrip(b, a))
		}
	}
	if len(seen) != 3 || !seen[time.Millisecond] || !seen[2*time.Millisecond] || !seen[25500*time.Microsecond] {
		t.Errorf("the round trips are %v", seen)
	}
}

func TestABadMatrixIsRefusedWithItsCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "empty",
		"0,1\n":                              "1 rows and 2 columns",
		"0,1\n1,0\n1,1\n":                    "line 3: the matrix is not square",
		"0,1\n1\n":                           "line 2: the matrix is not square",
		"0,1\r1\r":                           "line 2: the matrix is not square",
		"0,1\r\n1\r\n":                       "line 2: the matrix is not square",
		"0,1\n,0\n":                          "line 2: the cell in column 1 is missing",
		"0,-1\n1,0\n":                        "column 2 has -1, and a round trip cannot be negative",
		"0,NaN\n1,0\n":                       "column 2 has NaN",
		"0,1e9\n1,0\n":                       "at most 2000 ms",
		"a,b\n0,1\n1,0\n":                    "no header",
		"0;1,5\n1,5;0\n":                     "decimals follow a point",
		strings.Repeat("1,", sim.MaxHosts+1): "the limit is 4000",
	} {
		if _, err := sim.ReadMatrix(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q gave %v, want %s", text, err, want)
		}
	}
	if _, err := sim.OpenMatrix(filepath.Join(t.TempDir(), "none.csv")); err == nil || !strings.Contains(err.Error(), "none.csv") {
		t.Errorf("a missing file gave %v", err)
	}
}

func TestOnEvenLinksTheTimeIsThatOfTheHops(t *testing.T) {
	ring, err := sim.Settled(sim.Config{Nodes: 500, Matrix: readMatrix(t, "10")})
	if err != nil {
		t.Fatal(err)
	}
	s, err := ring.Hops(t.Context(), sim.Hybrid, 2000)
	if err != nil || math.Abs(s.Milliseconds-10*s.Mean) > 1e-6 || math.Abs(s.Stretch-s.Mean) > 0.02 || math.Abs(s.Get-s.Stretch-1) > 0.02 {
		t.Errorf("%.3f hops take %+v, %v", s.Mean, *s.LatencyStats, err)
	}
	if s.StaleGet > s.ColdStaleGet || s.ColdStaleGet >= s.Stretch {
		t.Errorf("a stale get does not end early: %+v", *s.LatencyStats)
	}
}
