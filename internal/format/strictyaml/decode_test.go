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
		"a: b: c":                                      "line 1: not valid YAML",
		"{\"a\": [\n1,\n2":                             "line 3: not valid JSON: unexpected end",
	} {
		err := Decode("f", strings.NewReader(text), 1<<25, func(Value) error { return nil })
		if err == nil || !strings.HasPrefix(err.Error(), "f: "+want) {
			t.Errorf("%.60q: got %v, want %s", text, err, want)
		}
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
