package api

import (
	"fmt"
	"io"
	"strings"

	"github.com/trans-net/transnet/cmd/transnet/internal/importer"
)

// maxNotes bounds the skipped rows that an import's answer lists. All of them are counted.
const maxNotes = 100

// ImportedOf spells an import's summary.
func ImportedOf(s importer.Summary) Imported {
	return Imported{Rows: s.Rows, Records: s.Rows - s.Repeats.Rows, Repeated: s.Repeats.Rows, Skipped: s.Skipped, Copies: s.Copies,
		Collections: s.Collections}
}

func (h *handler) importFile(c *call) error {
	var notes []string
	note := func(text string) {
		if len(notes) < maxNotes {
			notes = append(notes, text)
		}
	}
	collection := c.collection()
	c.refuseCondition()
	target := localTarget{h.node, c.writeOptions()}
	job := importer.Job{
		Collection: collection,
		Chosen:     c.values.Has("collection"),
		SkipBad:    c.flag("skip_bad_rows"),
		Skipped:    func(bad *importer.RowError) { note("skipped " + bad.Error()) },
		Options: importer.Options{
			Key: c.text("key"), Geo: c.flag("geo"), Note: note,
			Format: c.text("format"), Encoding: c.text("encoding"), Delimiter: c.text("delimiter"), Decimal: c.text("decimal"),
		},
	}
	if columns := c.text("point"); columns != "" {
		job.Point = strings.Split(columns, ",")
	}
	if err := c.done(); err != nil {
		return err
	}
	// From a file on disk the importer can check every row before it writes one.
	file, err := importer.NewScratchFile()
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
	summary, err := importer.Load(c.ctx, file, target, job)
	if err != nil {
		return fmt.Errorf("%w (%d rows were written)", err, summary.Written)
	}
	answer := ImportedOf(summary)
	answer.Notes = notes
	return reply(c, answer)
}
