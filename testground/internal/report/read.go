// Package report sums up the outputs of a run of the plan.
package report

import (
	"archive/tar"
	"bufio"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/trans-net/transnet/testground/internal/instance"
	"github.com/trans-net/transnet/testground/internal/metric"
)

// A Report holds the measurements of all instances of one run.
type Report struct {
	env       instance.Env // the environment of any one instance
	successes int
	fault     string // why an instance failed

	network samples
	series  map[metric.Series]samples
}

// samples are the values of each measure.
type samples map[string][]float64

// Read loads a run from a directory of outputs, or from the archive that Testground collects.
func Read(outputs string) (*Report, error) {
	info, err := os.Stat(outputs)
	if err != nil {
		return nil, err
	}
	r := &Report{network: samples{}, series: map[metric.Series]samples{}}
	if info.IsDir() {
		err = r.readDir(os.DirFS(outputs))
	} else {
		err = r.readArchive(outputs)
	}
	switch {
	case err != nil:
	case r.env.Case == "":
		err = fmt.Errorf("no instance's %s is in it", instance.EventsFile)
	case len(r.series) == 0:
		err = errors.Join(errors.New("the run measured nothing"), r.Verdict())
	default:
		return r, nil
	}
	return nil, fmt.Errorf("%s: %w", outputs, err)
}

// Verdict returns nil if every instance of the run reported success.
func (r *Report) Verdict() error {
	if r.successes == r.env.Instances {
		return nil
	}
	err := fmt.Errorf("%d of %d instances succeeded", r.successes, r.env.Instances)
	if r.fault != "" {
		err = fmt.Errorf("%w; one said %q", err, r.fault)
	}
	return err
}

func (r *Report) readDir(dir fs.FS) error {
	return fs.WalkDir(dir, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		file, err := dir.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		return r.readFile(name, file)
	})
}

func (r *Report) readArchive(name string) error {
	file, err := os.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	unzipped, err := gzip.NewReader(file)
	if err != nil {
		return fmt.Errorf("neither a directory nor a .tgz archive: %w", err)
	}
	for archive := tar.NewReader(unzipped); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = r.readFile(header.Name, archive)
		}
		if err != nil {
			return err
		}
	}
}

func (r *Report) readFile(name string, content io.Reader) error {
	switch path.Base(name) {
	case instance.EventsFile:
		return readLines(name, content, r.addEvent)
	case instance.ResultsFile:
		return readLines(name, content, r.addPoint)
	}
	return nil
}

func readLines[T any](name string, content io.Reader, add func(T) error) error {
	lines := bufio.NewScanner(content)
	for number := 1; lines.Scan(); number++ {
		if strings.TrimSpace(lines.Text()) == "" {
			continue
		}
		var item T
		err := json.Unmarshal(lines.Bytes(), &item)
		if err == nil {
			err = add(item)
		}
		if err != nil {
			return fmt.Errorf("%q, line %d: %w", name, number, err)
		}
	}
	return lines.Err()
}

func (r *Report) addEvent(line instance.Line) error {
	switch e := line.Event; {
	case e.Start != nil:
		if r.env.Run != "" && r.env.Run != e.Start.Env.Run {
			return fmt.Errorf("the runs %q and %q are mixed", r.env.Run, e.Start.Env.Run)
		}
		r.env = e.Start.Env
	case e.Success != nil:
		r.successes++
	case e.Fault() != nil && e.Fault().Error != instance.ErrElsewhere.Error():
		r.fault = e.Fault().Error
	}
	return nil
}

func (r *Report) addPoint(p instance.Point) error {
	measure, series := metric.Parse(p.Name)
	into := r.network
	if series != (metric.Series{}) {
		if r.series[series] == nil {
			r.series[series] = samples{}
		}
		into = r.series[series]
	}
	into[measure] = append(into[measure], p.Measures.Value)
	return nil
}
