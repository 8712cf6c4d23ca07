package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/format/strictyaml"
	"github.com/vcsched/vcsched/internal/format/suggest"
)

// setting is a key of the file, and the flag of the same name. Both are read by one parser.
type setting struct {
	key, usage string
	fileOnly   bool
	// set takes every value that was given: one, or the items of a list.
	set  func(texts ...string) error
	read func(strictyaml.Value) error
}

// withoutFlag is for a key that may hold a secret, since every user of a host can read a command line.
func (s setting) withoutFlag() setting {
	s.fileOnly = true
	return s
}

func one[T any](key string, target *T, parse func(string) (T, error), usage string) setting {
	s := setting{key: key, usage: usage}
	s.set = func(texts ...string) (err error) {
		*target, err = parse(strings.TrimSpace(texts[len(texts)-1]))
		return err
	}
	s.read = func(v strictyaml.Value) error { return readScalar(v, func(text string) error { return s.set(text) }) }
	return s
}

func many(key string, target *[]string, parse func(string) (string, error), usage string) setting {
	add := func(text string) error {
		item, err := parse(text)
		*target = append(*target, item)
		return err
	}
	return setting{
		key: key, usage: usage,
		set: func(texts ...string) error {
			*target = nil
			for _, text := range texts {
				if err := add(text); err != nil {
					return err
				}
			}
			return nil
		},
		read: func(v strictyaml.Value) error {
			return v.OneOrList(func(item strictyaml.Value) error { return readScalar(item, add) })
		},
	}
}

// command is a program and its arguments, word by word.
func command(key string, target *[]string, usage string) setting {
	return many(key, target, func(word string) (string, error) {
		if len(*target) == 0 && (word == "" || strings.ContainsAny(word, " \t")) {
			return "", errors.New("the first word is not a program: no shell runs it, so give each word apart, like [/usr/local/sbin/fence, --off]")
		}
		return word, nil
	}, usage)
}

func readScalar(v strictyaml.Value, take func(string) error) error {
	text, err := v.Text()
	if err != nil {
		return err
	}
	if err := take(text); err != nil {
		return v.Errorf("%w", err)
	}
	return nil
}

func oneOf(choices ...string) func(string) (string, error) {
	return func(text string) (string, error) {
		if lower := strings.ToLower(text); slices.Contains(choices, lower) {
			return lower, nil
		}
		return "", fmt.Errorf("unknown value %.40q: %s", text, suggest.Hint(text, choices))
	}
}
