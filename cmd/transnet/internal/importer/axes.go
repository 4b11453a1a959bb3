package importer

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/trans-net/transnet/internal/point"
)

// ErrSwapped marks a bad row that would be good with its first two coordinates exchanged.
// Skipping such rows would store the others in the wrong place.
var ErrSwapped = errors.New("latitude comes first")

var (
	latitudeName  = regexp.MustCompile(`latitud|lat(\PL|$)`)
	longitudeName = regexp.MustCompile(`longitud|(lon|long|lng)(\PL|$)`)
)

// An axisCheck takes a file's latitudes and longitudes, and looks for signs that they are swapped.
type axisCheck struct {
	columns []string // the coordinates' names; empty if the format fixes their order

	rows        int
	onlySwapped int // rows that are valid only the other way round
	onlyAsGiven int
}

// checkNames refuses columns whose names say that longitude comes first.
func (a *axisCheck) checkNames() error {
	if len(a.columns) < 2 {
		return nil
	}
	first, second := foldName(a.columns[0]), foldName(a.columns[1])
	if longitudeName.MatchString(first) && !latitudeName.MatchString(first) && latitudeName.MatchString(second) {
		return invalidf("latitude comes first, and then longitude: pass %s", a.otherOrder())
	}
	return nil
}

// take counts which order of coordinates p is valid in, and refuses p if that is only the swapped one. It also brings a
// longitude that counts from 0 to 360 into -180 to 180.
func (a *axisCheck) take(p []float64) error {
	if len(p) < 2 {
		return nil
	}
	first, second := math.Abs(p[0]), math.Abs(p[1])
	a.rows++
	switch {
	case len(a.columns) < 2:
	case first > 90 && first <= 360 && second <= 90:
		a.onlySwapped++
		return fmt.Errorf("the latitude %v is outside -90 to 90; %w, so if it is a longitude, pass %s",
			p[0], ErrSwapped, a.otherOrder())
	case first <= 90 && second > 90 && -180 <= p[1] && p[1] <= 360:
		a.onlyAsGiven++
	}
	if p[1] > 180 {
		p[1] = point.WrapLongitude(p[1])
	}
	return nil
}

// verdict refuses a file with so many swapped rows that the columns themselves must be in the wrong order.
func (a *axisCheck) verdict() error {
	if a == nil || a.onlyAsGiven > 0 || a.onlySwapped < 2 || 10*a.onlySwapped < a.rows {
		return nil
	}
	return invalidf("%d of %d rows have a longitude where the latitude should be, which comes first: pass %s",
		a.onlySwapped, a.rows, a.otherOrder())
}

func (a *axisCheck) otherOrder() string {
	columns := slices.Clone(a.columns)
	columns[0], columns[1] = columns[1], columns[0]
	if list := strings.Join(columns, ","); !strings.ContainsAny(strings.Join(columns, ""), `,'" ()`) {
		return "--point " + list
	}
	for i, name := range columns {
		columns[i] = fmt.Sprintf("--point %q", name)
	}
	return strings.Join(columns, " ")
}
