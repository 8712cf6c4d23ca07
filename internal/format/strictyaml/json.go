package strictyaml

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"

	"github.com/vcsched/vcsched/internal/format/textfile"
)

// jsonCursor walks text that is known to be valid JSON, once and in order,
// without building a tree.
type jsonCursor struct {
	text string
	at   int
	line int
}

// peek returns the first byte of the next token that is not a separator.
func (c *jsonCursor) peek() byte {
	for ; ; c.at++ {
		switch b := c.text[c.at]; b {
		case '\n':
			c.line++
		case ' ', '\t', ',', ':':
		default:
			return b
		}
	}
}

// value takes a scalar, or the opening of a list or mapping.
func (c *jsonCursor) value() Value {
	first := c.peek()
	v, start := Value{line: c.line}, c.at
	switch first {
	case '{':
		v.kind, v.children = mapping, c
		c.at++
	case '[':
		v.kind, v.children = list, c
		c.at++
	case '"':
		c.at = stringEnd(c.text, start)
		v.kind, v.text = scalar, unquote(c.text[start:c.at])
	default:
		for c.at < len(c.text) && c.text[c.at] > ' ' && c.text[c.at] != ',' && c.text[c.at] != ']' && c.text[c.at] != '}' {
			c.at++
		}
		if first != 'n' {
			v.kind, v.text = scalar, c.text[start:c.at]
		}
	}
	return v
}

func (c *jsonCursor) next() (Value, bool) {
	if b := c.peek(); b == '}' || b == ']' {
		c.at++
		return Value{}, false
	}
	return c.value(), true
}

func (c *jsonCursor) remaining() int {
	if c.peek() == ']' {
		return 0
	}
	items := 1
	for at, depth := c.at, 0; depth >= 0; at++ {
		switch c.text[at] {
		case '"':
			at = stringEnd(c.text, at) - 1
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		case ',':
			if depth == 0 {
				items++
			}
		}
	}
	return items
}

// stringEnd returns the index after the string that opens at start.
func stringEnd(text string, start int) int {
	at := start + 1
	for ; text[at] != '"'; at++ {
		if text[at] == '\\' {
			at++
		}
	}
	return at + 1
}

func unquote(quoted string) string {
	if !strings.Contains(quoted, `\`) {
		return quoted[1 : len(quoted)-1]
	}
	var text string
	_ = json.Unmarshal([]byte(quoted), &text) // valid, like the whole document
	return text
}

func jsonSyntaxError(text []byte) error {
	err := json.Unmarshal(text, new(struct{}))
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	if !ok {
		return err
	}
	line := 1 + bytes.Count(text[:max(syntax.Offset-1, 0)], []byte{'\n'})
	if strings.Contains(err.Error(), "max depth") {
		return tooDeep(line)
	}
	if fault := textfile.PasteFault(text, line); fault != "" {
		return errorAt(line, "not valid JSON: %s", fault)
	}
	return errorAt(line, "not valid JSON: %w", err)
}
