package predicate

import (
	"fmt"
	"strings"
	"testing"
)

func TestConditions(t *testing.T) {
	const value = `{"speed": 42.5, "zip": "00501", "id": 9007199254740993, "name": "Ada L", "on": true, "cell": " 7 ", "flag": "TRUE",
		"none": null, "a.b": 1, "a": {"b": 2, "c": {"d": "x"}}, "a=b": 3, "list": [1], "empty": "", "*": 4}`
	for text, want := range map[string]bool{
		"speed > 42": true, "speed>=42.5": true, "speed < 4.3e1": true, "speed = 42": false, "speed != 42": true, "speed <= -1": false,
		"zip = 501": true, "zip = 00501": true, "zip = 0501": false, `zip = "501"`: false, "zip < 1000": true, "cell = 7": true, "cell > .5": true,
		"id = 9007199254740993": true, "id = 9007199254740992": false,
		"name = Ada L": true, `name = "Ada L"`: true, "name = ada l": false, "name < B": true, "name > 3": false, "name != 3": true,
		"on = true": true, "on != false": true, "flag = true": true, `on = "true"`: false, "none = null": true, "none < 1": false,
		"a.b = 1": true, "a.c.d = x": true, `"a=b" = 3`: true, `empty = ""`: true, "list = 1": false, "list.0 = 1": false,
		"absent != 1": false, "absent = null": false,
		"* = 4": true, "sp* > 1": false, "@this != 1": false, "list.# = 1": false,
	} {
		conditions, err := parseConditions([]string{text})
		if err != nil || meetsAll(conditions, []byte(value)) != want {
			t.Errorf("%s gives %v, and should be %v", text, err, want)
		}
	}
	conditions, _ := parseConditions([]string{"a != 2"})
	for _, other := range []string{"", "text", "[1]", "1", `{"a":1`, `{"a":1} {}`, `{"a":` + strings.Repeat("[", 1<<19) + strings.Repeat("]", 1<<19) + "}"} {
		if meetsAll(conditions, []byte(other)) {
			t.Errorf("%.20q matches", other)
		}
	}
}

func TestMalformedConditionsSayWhy(t *testing.T) {
	for text, want := range map[string]string{
		"": "FIELD OP VALUE", "speed": "FIELD OP VALUE", "> 3": "FIELD OP VALUE", "a ~ b": "FIELD OP VALUE", "a = \xff": "FIELD OP VALUE",
		"a =": "no value", "a == 1": "more than one operator", "a <> 1": "more than one operator", "a > 1 and b < 2": "more than one operator",
		`a = "x`: "not a JSON string", "a = 'x'": "single quotes", "a > true": "only = and !=", "a = " + strings.Repeat("x", 1024): "the limit is 1024",
	} {
		if err := CheckWhere([]string{text}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q gives %v, want %q", text, err, want)
		}
	}
	if err := CheckWhere(strings.Fields(strings.Repeat("a=1 ", MaxConditions+1))); err == nil {
		t.Error("there is no limit on the conditions")
	}
}

func TestGeoJSON(t *testing.T) {
	const square = `[[[0,0,9],[4,0],[4,4],[0,4],[0,0]]]`
	polygon := func(rings string) string { return `{"type":"Polygon","coordinates":` + rings + `}` }
	feature := `{"type":"Feature","properties":{"type":7},"geometry":` + polygon(square) + `}`
	for _, text := range []string{
		polygon(square), feature, "\ufeff" + feature + "\r\n", `{"type":"MultiPolygon","coordinates":[` + square + `,[]]}`,
		`{"type":"FeatureCollection","features":[{"type":"Feature","geometry":null},` + feature + `]}`,
	} {
		if p, err := ParsePolygons([]byte(text)); err != nil || string(p.Encode()) != "[[[[0,0],[4,0],[4,4],[0,4],[0,0]]]]" {
			t.Errorf("%s gives %v", text, err)
		}
	}
	var many strings.Builder
	for i := range MaxVertices + 1 {
		fmt.Fprintf(&many, "[%d,%d],", i, i*i)
	}
	for text, want := range map[string]string{
		"":                                     "not GeoJSON",
		`{"type":"Point","coordinates":[1,2]}`: `type "Point"`,
		`{"type":"FeatureCollection"}`:         "no polygon",
		polygon(`[[[0,0],[4,0],[4,4],[0,4]]]`): "is open",
		polygon(`[[[0,0],[4,4],[4,0],[0,4],[0,0]]]`):                     "crosses itself",
		polygon(`[[[0,0],[4,4],[0,0]]]`):                                 "fewer than three corners",
		polygon(`[[[0,0],[4,null],[4,4],[0,0]]]`):                        "without two coordinates",
		polygon(`[[0,0],[4,0],[4,4],[0,0]]`):                             "not rings of positions",
		polygon("[[" + many.String() + "[0,0]]]"):                        "the limit is 10000",
		polygon(`[[[0,0],[4,0],[4,4],[0,0]],[[7,7],[8,7],[8,8],[7,7]]]`): "is not valid",
	} {
		if _, err := ParsePolygons([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s gives %v, want %q", text, err, want)
		}
	}
}
