package api

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/trans-net/transnet/cmd/transnet/internal/importer"
	"github.com/trans-net/transnet/node"
)

// maxNotes bounds the skipped rows that an import's answer lists. All of them are counted.
const maxNotes = 100

// ImportedOf returns the JSON form of an import's summary.
func ImportedOf(s importer.Summary) Imported {
	answer := Imported{
		Rows: s.Rows, Records: max(s.Rows-s.Repeats.Rows-s.Expired, 0),
		Repeated: s.Repeats.Rows, Skipped: s.Skipped, Expired: s.Expired,
		Copies: s.Copies, Collections: s.Collections, Unchanged: s.Unchanged,
	}
	if created := each(s.Created, func(c node.Creation) *Creation { return creationOf(&c) }); len(created) > 0 {
		answer.Created, answer.AlsoCreated = created[0], created[1:]
	}
	return answer
}

func (h *handler) importFile(c *call) error {
	var notes []string
	note := func(text string) {
		if len(notes) < maxNotes {
			notes = append(notes, text)
		}
	}
	collection := c.collection()
	write := c.writeOptions()
	job := importer.Job{
		Scratch:    h.node.Status().DataDir, // the temporary folder may be read-only, or in memory
		Collection: collection,
		Chosen:     c.values.Has("collection"),
		As:         c.text("as"),
		Repeated:   c.text("repeated"),
		Overwrite:  c.flag("overwrite"),
		NewTTL:     write.TTL > 0,
		SkipBad:    c.flag("skip_bad_rows"),
		Skipped:    func(bad *importer.RowError) { note("skipped " + bad.Error()) },
		Options: importer.Options{
			Key: c.list("key"), KeySeparator: c.text("key_separator"), RowKeys: c.flag("row_keys"),
			Point: c.list("point"), Geo: c.flag("geo"),
			Format: c.text("format"), Encoding: c.text("encoding"), Decimal: c.text("decimal"),
			Delimiter: c.text("delimiter"), Quote: c.text("quote"), NoHeader: c.flag("no_header"), Rows: c.text("rows"),
			Header: c.flag("header"), Fragment: c.flag("fragment"), Posted: true,
			MaxExpanded: MaxImportSize, Note: note,
		},
	}
	if c.values.Has("as") && job.As == "" {
		c.refuse("as", errors.New("needs the name of a collection"))
	}
	if strings.HasPrefix(strings.ToLower(c.r.Header.Get("Content-Type")), "multipart/") {
		c.refuse("the body", errors.New("is a form, and not the file itself: with curl, use --data-binary in place of -F"))
	}
	if err := c.done(); err != nil {
		return err
	}
	// From a file on disk the importer can check every row before it writes one.
	file, err := importer.NewScratchFile(job.Scratch)
	if err != nil {
		return err
	}
	defer file.Remove()
	if err := c.copyBody(file, "the file", MaxImportSize); err != nil {
		return err
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	summary, err := importer.Load(c.ctx, file, localTarget{h.node, write}, job)
	if errors.Is(err, importer.ErrTooLarge) {
		return fmt.Errorf("%w: %w", errTooLarge, err)
	}
	if err != nil {
		return fmt.Errorf("%w (%d rows were written)", err, summary.Written)
	}
	answer := ImportedOf(summary)
	answer.Notes = notes
	return reply(c, answer)
}
