package xlcfg

import (
	"regexp"
	"strings"
	"unicode/utf8"
)

const maxDepth = 8

var (
	keyPattern    = regexp.MustCompile(`^[a-z][._0-9a-z]*`)
	numberPattern = regexp.MustCompile(`^[0-9][0-9a-fx]*`)
)

// parser follows the grammar of Xen's libxlu.
type parser struct {
	config *Config
	rest   string
	line   int
}

func (p *parser) errorf(format string, args ...any) error {
	return p.config.errorf(p.line, format, args...)
}

func (p *parser) expected(what string) error {
	found, _, _ := strings.Cut(p.rest, "\n")
	if found == "" {
		return p.errorf("expected %s before the end of the line", what)
	}
	return p.errorf("expected %s, found %.40q", what, found)
}

// skipBlanks skips spaces, tabs and a comment, up to the end of the line.
func (p *parser) skipBlanks() {
	p.rest = strings.TrimLeft(p.rest, " \t")
	if strings.HasPrefix(p.rest, "#") {
		comment, _, _ := strings.Cut(p.rest, "\n")
		p.rest = p.rest[len(comment):]
	}
}

func (p *parser) skipLines() {
	for p.take("\n") {
		p.line++
	}
}

func (p *parser) take(token string) (found bool) {
	p.skipBlanks()
	p.rest, found = strings.CutPrefix(p.rest, token)
	return found
}

func (p *parser) match(pattern *regexp.Regexp) string {
	p.skipBlanks()
	token := pattern.FindString(p.rest)
	p.rest = p.rest[len(token):]
	return token
}

func (p *parser) statements() error {
	for p.skipLines(); p.rest != ""; p.skipLines() {
		if p.take(";") {
			continue
		}
		key, err := p.assignment()
		if err != nil {
			return err
		}
		if !p.take(";") && p.rest != "" && p.rest[0] != '\n' {
			return p.expected("the line to end after the value of " + key + " (a number has no unit, and xl runs no Python)")
		}
	}
	return nil
}

func (p *parser) assignment() (key string, err error) {
	s := setting{key: p.match(keyPattern)}
	if s.key == "" {
		return "", p.expected("a key in lower case")
	}
	s.added = p.take("+=")
	if !s.added && !p.take("=") {
		return "", p.expected("= after " + s.key)
	}
	if s.value, err = p.value(1); err != nil {
		return "", err
	}
	if old, exists := p.config.Get(s.key); exists && s.added {
		if old.IsList != s.value.IsList {
			return "", p.errorf("%s: += cannot join a list and a string", s.key)
		}
		s.value.Text, s.value.Items = old.Text+s.value.Text, append(old.Items, s.value.Items...)
	}
	p.config.store(s)
	return s.key, nil
}

func (p *parser) value(depth int) (Value, error) {
	if number := p.match(numberPattern); number != "" {
		return Value{Text: number, line: p.line}, nil
	}
	switch {
	case p.take(`"`):
		return p.quoted('"')
	case p.take(`'`):
		return p.quoted('\'')
	case p.take("["):
		return p.list(depth)
	}
	return Value{}, p.expected("a quoted string, a whole number or a list")
}

func (p *parser) list(depth int) (Value, error) {
	if depth > maxDepth {
		return Value{}, p.errorf("lists are nested deeper than the limit of %d", maxDepth)
	}
	list := Value{IsList: true, line: p.line}
	for separated := true; ; separated = p.take(",") {
		p.skipLines()
		switch {
		case p.take("]"):
			return list, nil
		case p.rest == "":
			return Value{}, p.config.errorf(list.line, "this list has no closing ]")
		case !separated:
			return Value{}, p.expected("a comma or ]")
		}
		item, err := p.value(depth + 1)
		if err != nil {
			return Value{}, err
		}
		list.Items = append(list.Items, item)
		p.skipLines()
	}
}

// escapes leaves out the numeric ones, which xl refuses or drops.
var escapes = map[byte]byte{'"': '"', '\'': '\'', '\\': '\\', 'a': '\a', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t', 'v': '\v'}

func (p *parser) quoted(quote byte) (Value, error) {
	var text []byte
	for i := 0; i < len(p.rest) && p.rest[i] != '\n'; i++ {
		b := p.rest[i]
		if b == quote {
			p.rest = p.rest[i+1:]
			if !utf8.Valid(text) {
				return Value{}, p.errorf("a string is not UTF-8: save the file as UTF-8")
			}
			return Value{Text: string(text), line: p.line}, nil
		}
		if b == 0 {
			return Value{}, p.errorf("binary data, not text")
		}
		if b == '\\' && i+1 < len(p.rest) {
			i++
			b = escapes[p.rest[i]]
			if b == 0 {
				return Value{}, p.errorf(`xl has no escape for %q: write a backslash as \\`, p.rest[i:i+1])
			}
		}
		text = append(text, b)
	}
	return Value{}, p.errorf("a string has no closing %c on its line", quote)
}
