package importer

import (
	"cmp"
	"context"
	"errors"
	"io"
)

// Load imports src. If src can be read twice, as a file can and a pipe cannot, all of it is
// checked before anything is written. Where a key repeats, its last row is kept.
func Load(ctx context.Context, src io.Reader, target Target, job Job) (Summary, error) {
	p := &passes{job: job, target: target}
	err := p.run(ctx, src)
	for _, l := range p.loaders {
		l.repeats.close()
		p.summary.add(l.summary)
	}
	return p.summary, err
}

// passes takes a file through its check and its writing, with a loader for each collection in it.
type passes struct {
	job     Job
	target  Target
	loaders []*loader
	summary Summary // gets the loaders' counts at the end
	checked bool
}

func (p *passes) run(ctx context.Context, src io.Reader) error {
	if rewind := rewinder(src); rewind != nil {
		if err := p.each(ctx, src, (*loader).checkRows); err != nil {
			return err
		}
		for _, l := range p.loaders {
			if err := l.create(ctx, l.fileSchema); err != nil {
				return err
			}
		}
		if err := rewind(); err != nil {
			return err
		}
		p.job.Note, p.checked = nil, true // it has heard everything
	}
	return p.each(ctx, src, (*loader).write)
}

type pass func(*loader, context.Context, Reader) error

func (p *passes) each(ctx context.Context, src io.Reader, do pass) error {
	rows, err := Open(src, p.job.Options)
	if err != nil {
		return err
	}
	all, isArchive := rows.(*archive)
	if !isArchive {
		return p.load(ctx, 0, p.job.Collection, rows, do)
	}
	p.summary.Archive = true
	for i := 0; ; i++ {
		found, err := p.nextChosen(all)
		switch {
		case err == nil && !found && i == 0 && p.job.Chosen:
			return invalidf("the export has no collection %q: leave out -c to restore all that it has", p.job.Collection)
		case err != nil || !found:
			return err
		}
		if err := p.load(ctx, i, all.name, all, do); err != nil {
			return err
		}
		if !p.checked {
			p.summary.Collections = append(p.summary.Collections, all.name)
		}
	}
}

// nextChosen passes over the rows up to the next collection that the job wants.
func (p *passes) nextChosen(all *archive) (bool, error) {
	for {
		_, err := all.Next()
		bad, isBad := errors.AsType[*RowError](err)
		switch {
		case errors.Is(err, io.EOF):
			if found, err := all.next(); !found || !p.job.Chosen || all.name == p.job.Collection {
				return found, err
			}
		case isBad && p.job.SkipBad:
			p.job.notef("skipped %v", bad)
		case err != nil:
			return false, err
		}
	}
}

// load takes the file's i-th collection through a pass.
func (p *passes) load(ctx context.Context, i int, name string, rows Reader, do pass) error {
	if i == len(p.loaders) {
		l := &loader{Job: p.job, target: p.target, repeats: repeatCounter{limit: runSize}}
		l.Collection = name
		p.loaders = append(p.loaders, l)
		if err := l.inspectTarget(ctx, rows); err != nil {
			return err
		}
	}
	return do(p.loaders[i], ctx, rows)
}

func (s *Summary) add(part Summary) {
	if part.Written > 0 && (s.Written == 0 || part.Copies < s.Copies) {
		s.Copies = part.Copies
	}
	s.Rows += part.Rows
	s.Written += part.Written
	s.Skipped += part.Skipped
	s.Expired += part.Expired
	s.Unsure = s.Unsure || part.Unsure
	repeated := s.Repeats.Rows + part.Repeats.Rows
	s.Repeats = cmp.Or(s.Repeats, part.Repeats)
	s.Repeats.Rows = repeated
}

func rewinder(src io.Reader) func() error {
	seeker, ok := src.(io.Seeker)
	if !ok {
		return nil
	}
	start, err := seeker.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil
	}
	return func() error {
		_, err := seeker.Seek(start, io.SeekStart)
		return err
	}
}
