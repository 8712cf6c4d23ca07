package strictyaml

import (
	"fmt"
	"strings"
	"testing"
)

func TestLimitsAndSyntaxErrors(t *testing.T) {
	laughs := "a0: &a0 [x, x]\n"
	for i := range 25 {
		laughs += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	for text, want := range map[string]string{
		laughs:                              "line 18: aliases expand to more than the limit of 1000000 values",
		"&a [*a]":                           "line 1: nested deeper than the limit of 32 levels",
		"&a {<<: *a}":                       "line 1: nested deeper",
		"a:\n  " + strings.Repeat("- ", 40): "line 2: nested deeper",
		"[" + strings.Repeat("a,", maxYAMLItems) + "]": "more than the limit of 2000000 lines and items",
		strings.Repeat("#", maxYAMLBytes+1):            "larger than the limit of 16MiB for YAML",
		"a: 1\nb: *missing\nc: 2":                      "line 2: not valid YAML: unknown anchor",
		"a:\n  - x: 1\n  - x: 2\n  y: 3\nb: 4":         "line 4: not valid YAML",
		"a:\n- {x: 1}\n- {x: 2\n- {x: 3}\n":            "line 3: not valid YAML",
		"a: 1\nb:\u00a02\nc: 3":                        "line 2: not valid YAML: this line has a no-break space",
		"```yaml\na: 1":                                "line 1: not valid YAML: a Markdown fence",
		"a:\u00a01\n\nb:\n- 2":                         "line 1: not valid YAML: this line has a no-break space",
		"a: 'x\u00a0//' # \u00a0\nb: c: d":             "line 2: not valid YAML: mapping values",
		"// note\n{\"a\": 1}":                          "line 1: not valid YAML: this line has a // or /* comment",
		"{\"a\": 1, /* note */\n\"b\": 2}":             "line 1: not valid JSON: this line has a // or /* comment",
		"a:\n\tb: 1":                                   "line 2: not valid YAML: a tab indents",
		"{\"a\": 1}\n\n{\"a\": 2}\n":                   "line 3: not valid JSON: text follows",
		"a: b: c":                                      "line 1: not valid YAML",
		"{\"a\": [\n1,\n2":                             "line 3: not valid JSON: unexpected end",
	} {
		err := Decode("f", strings.NewReader(text), 1<<25, func(Value) error { return nil })
		if err == nil || !strings.HasPrefix(err.Error(), "f: "+want) {
			t.Errorf("%.60q: got %v, want %s", text, err, want)
		}
	}
}

func TestJSONValuesKeepTheirLinesAndSpelling(t *testing.T) {
	var got string
	err := Decode("f", strings.NewReader("\n[\"a,\\n]\",\n\n1.50, null,\ntrue]"), 100, func(root Value) error {
		return root.List(func(item Value) error {
			got += fmt.Sprintf("%d:%q ", item.line, item.text)
			return nil
		})
	})
	if want := `2:"a,\n]" 4:"1.50" 4:"" 5:"true" `; got != want || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestLenLooksAheadWithoutReading(t *testing.T) {
	const list = `[ "a,]\"", [1, 2], {"b": [3, 4]}, null ]`
	for _, text := range []string{list, "# YAML\n" + list} {
		err := Decode("f", strings.NewReader(text), 100, func(root Value) error {
			count := root.Len()
			first, _ := root.children.next()
			if count != 4 || first.text != `a,]"` {
				t.Errorf("%s: %d items, the first %q", text, count, first.text)
			}
			return nil
		})
		if err != nil {
			t.Error(err)
		}
	}
}

func TestAPastedKeyIsExplained(t *testing.T) {
	err := Decode("f", strings.NewReader("{\u00a0a: 1}"), 100, func(root Value) error { return root.Mapping([]Field{{Key: "a"}}) })
	if err == nil || !strings.HasSuffix(err.Error(), "(this line has a no-break space: use a plain one)") {
		t.Error(err)
	}
}

func TestOnlyJSONIsReadPastTheLimitForYAML(t *testing.T) {
	filler := strings.Repeat(" ", maxYAMLBytes+1<<20)
	for head, want := range map[string]string{"a: 1": "for YAML: use JSON", `{"a": y`: "line 1: not valid JSON"} {
		stream := strings.NewReader(head + filler)
		if err := Decode("f", stream, 1<<30, nil); err == nil || !strings.Contains(err.Error(), want) || stream.Len() == 0 {
			t.Errorf("%s: %v, with %d bytes unread", head, err, stream.Len())
		}
	}
	for _, text := range []string{`{"a":` + filler + "1}", `{"a": 1}` + filler} {
		if err := Decode("f", strings.NewReader(text), 1<<30, func(Value) error { return nil }); err != nil {
			t.Error(err)
		}
	}
}
