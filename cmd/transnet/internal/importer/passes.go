package importer

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
)

// Load imports src, all of which it checks before it writes anything. Input that cannot be read twice, such as a pipe,
// is copied to a scratch file during the check.
func Load(ctx context.Context, src io.Reader, target Target, job Job) (Summary, error) {
	if job.Repeated != "" && job.Repeated != keepFirst && job.Repeated != keepLast {
		return Summary{}, invalidf("--repeated is %q: use first or last", job.Repeated)
	}
	file, start := seekable(src)
	if file == nil {
		scratch, err := NewScratchFile(job.Scratch)
		if err != nil {
			return Summary{}, err
		}
		defer scratch.Remove()
		file, src = scratch, io.TeeReader(src, scratch)
	}
	p := &passes{job: job, target: target}
	err := p.each(ctx, src, p.check)
	if err == nil {
		_, err = file.Seek(start, io.SeekStart)
	}
	for i := 0; i < len(p.loaders) && err == nil; i++ {
		err = p.loaders[i].create(ctx)
	}
	if err == nil {
		p.job.Note = nil // the first pass has given every note
		err = p.each(ctx, file, p.write)
	}
	return p.summary, err
}

// seekable returns src and its position, or nil if it cannot be read again from there.
func seekable(src io.Reader) (io.ReadSeeker, int64) {
	if file, ok := src.(io.ReadSeeker); ok {
		if start, err := file.Seek(0, io.SeekCurrent); err == nil {
			return file, start
		}
	}
	return nil, 0
}

// passes reads a file twice, to check it and then to write it, with a loader for each collection in it.
type passes struct {
	job     Job
	target  Target
	loaders []*loader
	written int // how many of the loaders have begun to write
	summary Summary
}

func (p *passes) check(ctx context.Context, name string, rows Reader) error {
	l := &loader{Job: p.job, target: p.target, summary: &p.summary, keys: keySort{limit: runSize, folder: p.job.Scratch}}
	l.Collection = cmp.Or(p.job.As, name)
	// A second section for one collection would be checked against neither the first nor what the first writes.
	if slices.ContainsFunc(p.loaders, func(other *loader) bool { return other.Collection == l.Collection }) {
		return invalidf("the file has collection %q twice: import one export at a time", name)
	}
	if p.loaders = append(p.loaders, l); p.summary.Archive {
		p.summary.Collections = append(p.summary.Collections, l.Collection)
	}
	return l.check(ctx, rows)
}

func (p *passes) write(ctx context.Context, _ string, rows Reader) error {
	if p.written++; p.written > len(p.loaders) {
		return errChanged
	}
	return p.loaders[p.written-1].write(ctx, rows)
}

// each opens src, and calls pass for each collection that the job wants from it.
func (p *passes) each(ctx context.Context, src io.Reader, pass func(context.Context, string, Reader) error) error {
	rows, err := Open(src, p.job.Options)
	if err != nil {
		return err
	}
	file, isExport := rows.(*export)
	if p.summary.Archive = isExport && file.all; !p.summary.Archive {
		return pass(ctx, p.job.Collection, rows)
	}
	if p.job.As != "" && !p.job.Chosen {
		return invalidf("--as renames one collection of the export: say which with -c")
	}
	for {
		found, err := p.nextChosen(ctx, file)
		if err == nil && found {
			err = pass(ctx, file.name, file)
		} else if err == nil && p.loaders == nil && p.job.Chosen {
			err = invalidf("the export has no collection %q: -c chooses one that it has, and --as gives that another name", p.job.Collection)
		}
		if err != nil || !found {
			return err
		}
	}
}

// nextChosen passes over the rows up to the next collection that the job wants.
func (p *passes) nextChosen(ctx context.Context, file *export) (bool, error) {
	for ctx.Err() == nil {
		_, err := file.Next()
		bad, isBad := errors.AsType[*RowError](err)
		switch {
		case errors.Is(err, io.EOF):
			if found, err := file.nextCollection(); !found || !p.job.Chosen || file.name == p.job.Collection {
				return found, err
			}
		case isBad && p.job.SkipBad:
			p.job.notef("skipped %v", bad)
		case err != nil:
			return false, err
		}
	}
	return false, context.Cause(ctx)
}
