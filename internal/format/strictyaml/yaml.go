package strictyaml

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/units"
)

func parseYAML(text []byte) (Value, error) {
	if len(text) > maxYAMLBytes {
		return Value{}, errorAt(0, "larger than the limit of %s for YAML: use JSON", units.FormatSize(maxYAMLBytes))
	}
	items := 0
	for _, mark := range []string{"\n", ",", "[", "{", "- ", "? "} {
		items += bytes.Count(text, []byte(mark))
	}
	if items > maxYAMLItems {
		return Value{}, errorAt(0, "more than the limit of %d lines and items for YAML: use JSON", maxYAMLItems)
	}
	roots, err := documents(text)
	switch {
	case err != nil:
		return Value{}, yamlSyntaxError(text, err)
	case len(roots) == 0:
		return Value{line: 1}, nil
	case len(roots) > 1:
		return Value{}, errorAt(roots[1].Line, "a second document: a file holds only one")
	}
	if err := new(expansion).expand(roots[0], 1, nil); err != nil {
		return Value{}, err
	}
	return yamlValue(roots[0]), nil
}

// documents returns the roots of the first two documents that are not empty.
func documents(text []byte) (roots []*yaml.Node, err error) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for len(roots) < 2 {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if root := document.Content[0]; root.Tag != "!!null" {
			roots = append(roots, root)
		}
	}
	return roots, nil
}

var yamlErrorPrefix = regexp.MustCompile(`^(?:yaml: )?(?:line (\d+): )?`)

// maxBisected is the largest file that is parsed again to locate a syntax error.
const maxBisected = 256 * units.KiB

// yamlSyntaxError finds the line of a fault. The library names no line, or one
// where the enclosing block starts, so look for the shortest head that fails alike.
func yamlSyntaxError(text []byte, fault error) error {
	match := yamlErrorPrefix.FindStringSubmatch(fault.Error())
	cause := strings.TrimPrefix(fault.Error(), match[0])
	line, _ := strconv.Atoi(match[1])
	if strings.Contains(cause, "max depth") {
		return tooDeep(max(line, 1))
	}
	if len(text) <= maxBisected {
		lines := bytes.SplitAfter(text, []byte{'\n'})
		line = 1 + sort.Search(len(lines)-1, func(last int) bool {
			_, err := documents(bytes.Join(lines[:last+1], nil))
			return err != nil && err.Error() == fault.Error()
		})
		cause += ", in " + Quote(strings.Trim(string(lines[line-1]), " \n"))
		if strings.HasPrefix(strings.TrimLeft(string(lines[line-1]), " "), "\t") {
			cause = "a tab indents this line: use spaces"
		}
	}
	if at, fault := findPaste(text, line); fault != "" {
		line, cause = at, fault
	}
	return errorAt(line, "not valid YAML: %.300s", cause)
}

// findPaste looks at the line of a syntax error and the few before it: YAML takes a line that it
// does not understand for the start of a long text, and stumbles only later.
func findPaste(text []byte, line int) (at int, fault string) {
	const reach = 8
	for at = max(1, line-reach); at <= line; at++ {
		if fault = textfile.PasteFault(text, at); fault != "" {
			break
		}
	}
	return at, fault
}

// expansion checks a tree against the limits, as if its aliases were written out.
type expansion struct{ aliased int }

// expand walks node, which was reached through alias unless that is nil.
func (e *expansion) expand(node *yaml.Node, depth int, alias *yaml.Node) error {
	if node.Kind == yaml.AliasNode {
		if alias == nil {
			alias = node
		}
		node = node.Alias
	}
	if alias != nil {
		e.aliased++
		if e.aliased > maxAliased {
			return errorAt(alias.Line, "aliases expand to more than the limit of %d values", maxAliased)
		}
	}
	if depth > maxDepth {
		return tooDeep(node.Line)
	}
	for _, child := range node.Content {
		if err := e.expand(child, depth+1, alias); err != nil {
			return err
		}
	}
	return nil
}

func yamlValue(node *yaml.Node) Value {
	v := Value{line: node.Line}
	node = resolved(node)
	switch {
	case node.Kind == yaml.MappingNode:
		v.kind, v.children = mapping, &yamlCursor{merged(node)}
	case node.Kind == yaml.SequenceNode:
		v.kind, v.children = list, &yamlCursor{node.Content}
	case node.Tag == "!!null":
		v.text = node.Value
	default:
		v.kind, v.text = scalar, node.Value
	}
	return v
}

func resolved(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// merged returns a mapping's keys and values in turn, with those that its merge
// keys (<<) bring and it does not override.
func merged(node *yaml.Node) []*yaml.Node {
	var own, inherited []*yaml.Node
	for i := 0; i < len(node.Content); i += 2 {
		key, value := node.Content[i], resolved(node.Content[i+1])
		if sources, ok := mergeSources(key, value); ok {
			for _, source := range sources {
				inherited = append(inherited, merged(resolved(source))...)
			}
		} else {
			own = append(own, key, node.Content[i+1])
		}
	}
	if len(inherited) == 0 {
		return own
	}
	present := map[string]bool{}
	for i := 0; i < len(own); i += 2 {
		present[own[i].Value] = true
	}
	for i := 0; i < len(inherited); i += 2 {
		if key := inherited[i]; !present[key.Value] {
			present[key.Value] = true
			own = append(own, key, inherited[i+1])
		}
	}
	return own
}

func mergeSources(key, value *yaml.Node) ([]*yaml.Node, bool) {
	if key.Tag != "!!merge" {
		return nil, false
	}
	sources := []*yaml.Node{value}
	if value.Kind == yaml.SequenceNode {
		sources = value.Content
	}
	for _, source := range sources {
		if resolved(source).Kind != yaml.MappingNode {
			return nil, false
		}
	}
	return sources, true
}

type yamlCursor struct{ nodes []*yaml.Node }

func (c *yamlCursor) remaining() int { return len(c.nodes) }

func (c *yamlCursor) next() (Value, bool) {
	if len(c.nodes) == 0 {
		return Value{}, false
	}
	node := c.nodes[0]
	c.nodes = c.nodes[1:]
	return yamlValue(node), true
}
