package strictyaml

import (
	"bytes"
	"errors"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/vcsched/vcsched/internal/format/textfile"
)

// jsonCursor walks text that is known to be valid JSON, once and in order, without building a tree.
type jsonCursor struct {
	tokens *jsontext.Decoder
	text   []byte
	// line is the line at the offset counted.
	line    int
	counted int64
}

func parseJSON(text []byte) Value {
	root, _ := (&jsonCursor{tokens: newDecoder(text), text: text, line: 1}).next()
	return root
}

// newDecoder reads in place, since it is given a bytes.Buffer.
func newDecoder(text []byte) *jsontext.Decoder {
	return jsontext.NewDecoder(bytes.NewBuffer(text), lenient...)
}

// next takes a scalar, or the opening of a list or mapping. It returns false at their closing.
func (c *jsonCursor) next() (Value, bool) {
	token, err := c.tokens.ReadToken()
	end := c.tokens.InputOffset()
	c.line += bytes.Count(c.text[c.counted:end], []byte{'\n'})
	c.counted = end
	v := Value{line: c.line}
	switch kind := token.Kind(); {
	case err != nil, kind == '}', kind == ']':
		return Value{}, false
	case kind == '{':
		v.kind, v.children = mapping, c
	case kind == '[':
		v.kind, v.children = list, c
	case kind != 'n':
		v.kind, v.text = scalar, token.String()
	}
	return v, true
}

// remaining reads ahead, from the opening of the list that next has just taken.
func (c *jsonCursor) remaining() (items int) {
	ahead := newDecoder(c.text[c.counted-1:])
	for _, err := ahead.ReadToken(); err == nil && ahead.PeekKind() != ']'; items++ {
		_, err = ahead.ReadValue()
	}
	return items
}

// jsonSyntaxError explains text that is not valid JSON.
func jsonSyntaxError(text []byte) error {
	decoder := newDecoder(text)
	_, err := decoder.ReadValue()
	rest := bytes.TrimLeft(text[decoder.InputOffset():], " \t\n")
	offset, cause := len(text)-len(rest), "text follows the end of the document"
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		offset, cause = int(syntax.ByteOffset), syntax.Err.Error()
	}
	line := 1 + bytes.Count(text[:min(offset, len(text)-1)], []byte{'\n'})
	switch fault := textfile.PasteFault(text, line); {
	case strings.Contains(cause, "max depth"):
		return tooDeep(line)
	case fault != "":
		cause = fault
	case errors.Is(err, io.ErrUnexpectedEOF):
		cause = "unexpected end of the file"
	}
	return errorAt(line, "not valid JSON: %s", cause)
}
