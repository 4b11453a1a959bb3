package access_test

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/trans-net/transnet/internal/access"
	"github.com/trans-net/transnet/internal/access/accesstest"
)

func wrapped(text, between string) string {
	var lines []string
	for line := range slices.Chunk([]byte(text), 17) {
		lines = append(lines, string(line))
	}
	return strings.Join(lines, between)
}

func TestInvitationSurvivesPasting(t *testing.T) {
	text := accesstest.New(t).Next().Grant("", access.Writer, "a", "b").Text()
	for name, pasted := range map[string]string{
		"as it is":       text + "\n",
		"wrapped":        wrapped(text, "\r\n"),
		"indented":       "\n\n  " + wrapped(text, " \n\t\u00a0"),
		"quoted in mail": "> " + wrapped(text, "\n> "),
		"in quotes":      `"` + text + `"`,
		"from a page":    wrapped(text, "\u200b"),
		"with a mark":    "\ufeff" + text,
		"UTF-16":         must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text + "\r\n")),
		"bare UTF-16":    must(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(text)),
	} {
		if got, err := access.ParseInvitation([]byte(pasted)); err != nil || got.Text() != text {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestBadTextIsNamedAndNeverQuoted(t *testing.T) {
	a := accesstest.New(t)
	text := a.Grant("", access.Member).Text()
	bad := map[string]string{
		" \n":                     "empty",
		a.Text():                  "an authority key, not an invitation",
		text + "\n" + text:        "more than one",
		strings.Repeat(text, 999): "at most",
	}
	for i := 1; i < len(text)-1; i++ {
		bad[text[:i]], bad[text[i:]] = "damaged", "damaged"
		bad[text[:i]+string(text[i]^1)+text[i+1:]] = "damaged"
	}
	for file, cause := range bad {
		_, err := access.ParseInvitation([]byte(file))
		if err == nil || !strings.Contains(err.Error(), cause) || len(err.Error()) > 100 {
			t.Fatalf("%q got %v, want %q", file, err, cause)
		}
	}
	if _, err := access.ParseAuthority([]byte(text)); err == nil || !strings.Contains(err.Error(), "an invitation, not") {
		t.Errorf("an invitation as an authority key got %v", err)
	}
	const want = `open "transnet-invitation-1:..." or transnet-authority-1:...`
	if got := access.Redact(`open "` + text + `" or ` + a.Text()); got != want {
		t.Errorf("got %s", got)
	}
}
