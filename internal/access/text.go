package access

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"regexp"
	"strings"
	"unicode"

	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"google.golang.org/protobuf/proto"
)

// MaxTextSize bounds the file of an invitation or an authority key, in bytes.
const MaxTextSize = 128 << 10

// A form is a kind of text that people copy and paste: a prefix, and then a message with its checksum in base64.
// The text may hold a secret, so no error quotes it.
type form struct{ prefix, noun string }

var (
	invitationForm = form{"transnet-invitation-1:", "an invitation"}
	authorityForm  = form{"transnet-authority-1:", "an authority key"}

	secretText = regexp.MustCompile(`(transnet-(?:invitation|authority)-\d+:)[\w-]+`)
	errAltered = errors.New("it is damaged: part of the text is missing or has been changed")
)

// Redact takes invitations and authority keys out of a message that may quote what a user typed.
func Redact(message string) string { return secretText.ReplaceAllString(message, "${1}...") }

func (f form) write(m proto.Message) string {
	data, _ := proto.Marshal(m) // cannot fail: the strings in m have been checked
	return f.encode(data)
}

func (f form) encode(data []byte) string {
	data = binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
	return f.prefix + base64.RawURLEncoding.EncodeToString(data)
}

func (f form) read(file []byte, m proto.Message) error {
	if len(file) > MaxTextSize {
		return fmt.Errorf("it is not %s, which has at most %d bytes", f.noun, MaxTextSize)
	}
	text := tidy(file)
	encoded, ok := strings.CutPrefix(text, f.prefix)
	if !ok {
		return f.wrongPrefix(text)
	}
	if strings.Contains(encoded, f.prefix) {
		return fmt.Errorf("it holds more than one, so keep only the line that is %s for this use", f.noun)
	}
	data, err := base64.RawURLEncoding.DecodeString(encoded)
	end := len(data) - crc32.Size
	if err != nil || end < 0 || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return errAltered
	}
	if proto.Unmarshal(data[:end], m) != nil {
		return errAltered
	}
	return nil
}

func (f form) wrongPrefix(text string) error {
	for _, other := range []form{invitationForm, authorityForm} {
		if strings.HasPrefix(text, other.prefix) {
			return fmt.Errorf("it is %s, not %s", other.noun, f.noun)
		}
	}
	if text == "" {
		return errors.New("it is empty")
	}
	return fmt.Errorf("it is damaged, or is not %s, which starts with %q", f.noun, f.prefix)
}

// tidy undoes what editors, shells and mail do to a line: UTF-16, byte order marks, line breaks and quotation marks.
func tidy(file []byte) string {
	text, _, _ := transform.Bytes(textunicode.BOMOverride(transform.Nop), file) // bad UTF-16 fails the checksum
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || strings.ContainsRune("\x00\"'`>", r) {
			return -1
		}
		return r
	}, string(text))
}
