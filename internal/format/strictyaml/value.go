package strictyaml

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/format/suggest"
)

type kind uint8

const (
	null kind = iota
	scalar
	list
	mapping
)

// cursor yields the items of a list, or the keys and values of a mapping in turn.
type cursor interface {
	next() (Value, bool)
	// remaining counts the items left in a list.
	remaining() int
}

// Value is one value of a document. The function that receives it must read it
// exactly once, by one of its methods, or return an error.
type Value struct {
	kind     kind
	line     int
	key      string
	text     string
	children cursor
}

// Line is where the value starts.
func (v Value) Line() int { return v.line }

// IsNull reports whether the value is empty, null or ~.
func (v Value) IsNull() bool { return v.kind == null }

// Errorf returns an error that names the value's line and key.
func (v Value) Errorf(format string, args ...any) error {
	if v.key == "" {
		return errorAt(v.line, format, args...)
	}
	return errorAt(v.line, "%s: %w", v.key, fmt.Errorf(format, args...))
}

func (v Value) mismatch(want string) error {
	got := [...]string{null: "nothing", scalar: Quote(v.text), list: "a list", mapping: "a mapping"}[v.kind]
	return v.Errorf("expected %s, found %s", want, got)
}

// Field is a key that a mapping may have.
type Field struct {
	Key string
	// Read is not called for a null, which counts as an absent key.
	Read     func(Value) error
	Required bool
	// Verbatim has Read called for YAML's spellings of null too, which may be names.
	Verbatim bool
	// Filled refuses a null, for a key whose absence would mean something else than its writer can have meant.
	Filled bool
}

// Mapping reads a mapping that has no keys but these. Null is an empty mapping.
func (v Value) Mapping(fields []Field) error {
	if v.kind != mapping && v.kind != null {
		return v.mismatch("a mapping with the keys " + strings.Join(keys(fields), ", "))
	}
	type state struct{ seen, read bool }
	states := append(make([]state, 0, 64), make([]state, len(fields))...)
	for v.kind == mapping {
		key, more := v.children.next()
		if !more {
			break
		}
		if key.children != nil {
			return key.mismatch("a key")
		}
		i := slices.IndexFunc(fields, func(field Field) bool { return field.Key == key.text })
		if i < 0 {
			key.key = v.key
			return key.Errorf("unknown key %s: %s", Quote(key.text), suggest.Hint(key.text, keys(fields)))
		}
		if states[i].seen {
			return key.Errorf("the key %s is repeated", Quote(key.text))
		}
		value, _ := v.children.next()
		value.key = key.text
		states[i] = state{seen: true, read: value.kind != null || fields[i].Verbatim && value.text != ""}
		if !states[i].read && fields[i].Filled {
			return key.Errorf("%s: it has no value", key.text)
		} else if states[i].read {
			if err := fields[i].Read(value); err != nil {
				return err
			}
		}
	}
	for i, field := range fields {
		if field.Required && !states[i].read {
			return v.Errorf("the key %q is missing or empty", field.Key)
		}
	}
	return nil
}

func keys(fields []Field) []string {
	names := make([]string, len(fields))
	for i, field := range fields {
		names[i] = field.Key
	}
	return names
}

// Len counts the items of a list that has not been read yet. It is 0 for other values.
func (v Value) Len() int {
	if v.kind != list {
		return 0
	}
	return v.children.remaining()
}

// List calls visit with each item of a list.
func (v Value) List(visit func(Value) error) error {
	if v.kind != list {
		return v.mismatch("a list")
	}
	for item, more := v.children.next(); more; item, more = v.children.next() {
		item.key = v.key
		if err := visit(item); err != nil {
			return err
		}
	}
	return nil
}

// OneOrList is List, but takes any other value as a list of one.
func (v Value) OneOrList(visit func(Value) error) error {
	if v.kind == list {
		return v.List(visit)
	}
	return visit(v)
}

// Quote quotes a user's text for an error message, and cuts it if it is long.
func Quote(text string) string {
	if quoted := fmt.Sprintf("%.80q", text); quoted != fmt.Sprintf("%.81q", text) {
		return quoted + "..."
	}
	return fmt.Sprintf("%q", text)
}
