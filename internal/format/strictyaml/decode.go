// Package strictyaml walks a YAML or JSON file against a schema written as code.
// Unknown and repeated keys are refused, scalars keep their spelling (the name 007
// stays 007), and every error names its line.
package strictyaml

import (
	"bytes"
	"errors"
	"io"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/units"
)

// Limits on a document. JSON is walked in place and YAML needs a tree, so YAML has more of them.
const (
	maxDepth     = 32
	maxYAMLBytes = 16 * units.MiB
	// maxYAMLItems bounds the lines, commas and opening brackets, and so the tree.
	maxYAMLItems = 2_000_000
	// maxAliased bounds the values that aliases add.
	maxAliased = 1_000_000
)

// Decode reads one document of at most limit bytes and calls visit with its root,
// which is null if the file is empty. Errors are *textfile.Error.
func Decode(name string, r io.Reader, limit int64, visit func(root Value) error) error {
	text, err := textfile.ReadWhile(name, r, limit, maxYAMLBytes+1, beginsJSON) // more can only be JSON
	if err != nil {
		return err
	}
	root, err := parse(text)
	if err == nil {
		err = textfile.NotePaste(text, visit(root))
	}
	if err == nil {
		return nil
	}
	if located, ok := errors.AsType[*textfile.Error](err); ok && located.Name == "" {
		located.Name = name
		return located
	}
	return &textfile.Error{Name: name, Err: err}
}

// lenient leaves repeated keys to Mapping, which names their line. The text is known to be UTF-8.
var lenient = []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}

func parse(text []byte) (Value, error) {
	if jsontext.Value(text).IsValid(lenient...) {
		return parseJSON(text), nil
	}
	if startsAsJSON(text) && beginsJSON(text) {
		return Value{}, jsonSyntaxError(text) // cut short, so no YAML either
	}
	// YAML also covers JSON with trailing commas, and names a NaN by its key.
	root, err := parseYAML(text)
	if err != nil && startsAsJSON(text) {
		return Value{}, jsonSyntaxError(text)
	}
	return root, err
}

// beginsJSON reports whether valid JSON can start with head.
func beginsJSON(head []byte) bool {
	decoder := newDecoder(head)
	_, err := decoder.ReadValue()
	if err == nil {
		return len(bytes.TrimSpace(head[decoder.InputOffset():])) == 0
	}
	return errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF)
}

func startsAsJSON(text []byte) bool {
	rest, braced := bytes.CutPrefix(bytes.TrimSpace(text), []byte("{"))
	return braced && bytes.HasPrefix(bytes.TrimSpace(rest), []byte(`"`))
}

func errorAt(line int, format string, args ...any) error {
	return textfile.Errorf("", line, format, args...)
}

func tooDeep(line int) error {
	return errorAt(line, "nested deeper than the limit of %d levels", maxDepth)
}
