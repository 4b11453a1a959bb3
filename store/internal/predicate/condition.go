package predicate

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// Limits on the conditions of one read.
const (
	MaxConditions    = 16
	MaxConditionSize = 1 << 10
)

var (
	// A field that has an operator in its name goes in quotes.
	conditionForm = regexp.MustCompile(`(?s)^\s*("(?:[^"\\]|\\.)*"|[^"=!<>\s][^=!<>]*?)\s*(!=|<=|>=|=|<|>)\s*(.*?)\s*$`)
	decimal       = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$`)
)

// A condition compares one field of a JSON object with a constant.
type condition struct {
	field    string
	operator string
	text     string
	kind     gjson.Type
}

func parseConditions(where []string) ([]condition, error) {
	if len(where) > MaxConditions {
		return nil, fmt.Errorf("there are %d conditions, and the limit is %d", len(where), MaxConditions)
	}
	conditions := make([]condition, len(where))
	for i, text := range where {
		var err error
		if conditions[i], err = parseCondition(text); err != nil {
			return nil, fmt.Errorf("the condition %.80q %w", text, err)
		}
	}
	return conditions, nil
}

func parseCondition(text string) (c condition, err error) {
	if len(text) > MaxConditionSize {
		return c, fmt.Errorf("has %d bytes, and the limit is %d", len(text), MaxConditionSize)
	}
	parts := conditionForm.FindStringSubmatch(text)
	if parts == nil || !utf8.ValidString(text) {
		return c, errors.New("is not FIELD OP VALUE, as in speed > 30, with one of =, !=, <, <=, > and >=")
	}
	c = condition{field: parts[1], operator: parts[2], text: parts[3], kind: gjson.String}
	switch value := parts[3]; {
	case value == "":
		return c, errors.New(`has no value: write "" for empty text`)
	case strings.ContainsAny(value, "=<>") && value[0] != '"', strings.ContainsAny(value[:1], "!~"):
		return c, errors.New("has more than one operator: give each condition by itself, and put text with =, < or > in double quotes")
	case value[0] == '\'':
		return c, errors.New("has text in single quotes: use double quotes, or none")
	case value[0] == '"':
		err = json.Unmarshal([]byte(value), &c.text)
	case !strings.ContainsAny(value[:1], "[{") && gjson.Valid(value):
		c.kind = gjson.Parse(value).Type
	case decimal.MatchString(value) && strings.ContainsAny(value, "+-."):
		c.kind = gjson.Number // such as .5, whereas 00501 is a code
	}
	if err == nil && c.field[0] == '"' {
		err = json.Unmarshal([]byte(c.field), &c.field)
	}
	if err != nil {
		return c, fmt.Errorf("has quotes that are not a JSON string: %w", err)
	}
	if c.kind != gjson.String && c.kind != gjson.Number && c.operator != "=" && c.operator != "!=" {
		return c, fmt.Errorf("orders by %s, which only = and != can test", c.text)
	}
	return c, nil
}

func meetsAll(conditions []condition, value []byte) bool {
	if !json.Valid(value) { // unlike gjson.Valid, it does not recurse on deep nesting
		return false
	}
	document := gjson.ParseBytes(value)
	for _, c := range conditions {
		if found := fieldOf(document, c.field); !found.Exists() || !c.metBy(found) {
			return false
		}
	}
	return true
}

// fieldOf finds a field by its whole name, or else treats the name as a dotted path through nested objects. It compares
// names itself, so that gjson's path syntax never applies to a user's text.
func fieldOf(object gjson.Result, name string) (found gjson.Result) {
	if !object.IsObject() {
		return found
	}
	var inner gjson.Result
	first, rest, nested := strings.Cut(name, ".")
	object.ForEach(func(key, value gjson.Result) bool {
		switch key.Str {
		case name:
			found = value
		case first:
			inner = value
		}
		return true
	})
	if found.Exists() || !nested {
		return found
	}
	return fieldOf(inner, rest)
}

func (c condition) metBy(field gjson.Result) bool {
	order, alike := c.compare(field)
	switch c.operator {
	case "=":
		return alike && order == 0
	case "!=":
		return !alike || order != 0
	case "<":
		return alike && order < 0
	case "<=":
		return alike && order <= 0
	case ">":
		return alike && order > 0
	}
	return alike && order >= 0
}

// compare orders a field against the constant, and reports whether the two are comparable. An import stores every cell
// as a string, so a string also counts as the number, boolean or null that it spells.
func (c condition) compare(field gjson.Result) (order int, alike bool) {
	spelled := field.Raw
	if field.Type == gjson.String {
		spelled = field.Str
	}
	switch c.kind {
	case gjson.String:
		return strings.Compare(spelled, c.text), field.Type == gjson.String
	case gjson.Number:
		spelled = strings.TrimSpace(spelled)
		return compareNumbers(spelled, c.text), field.Type == gjson.Number || decimal.MatchString(spelled)
	}
	return 0, strings.EqualFold(spelled, c.text)
}

// compareNumbers is exact for integers of 64 bits, such as IDs and times, which a float64 would round.
func compareNumbers(a, b string) int {
	i, errA := strconv.ParseInt(a, 10, 64)
	j, errB := strconv.ParseInt(b, 10, 64)
	if errA == nil && errB == nil {
		return cmp.Compare(i, j)
	}
	x, _ := strconv.ParseFloat(a, 64) // a number that is out of range parses as infinity
	y, _ := strconv.ParseFloat(b, 64)
	return cmp.Compare(x, y)
}
