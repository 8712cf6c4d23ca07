package strictyaml

import (
	"strconv"
	"strings"

	"github.com/vcsched/vcsched/internal/format/units"
)

// Into returns a Field's Read that stores what read gives: Into(&size, Value.Size).
func Into[T any](target *T, read func(Value) (T, error)) func(Value) error {
	return func(v Value) (err error) {
		*target, err = read(v)
		return err
	}
}

// Text returns a scalar as it is spelt, whatever type YAML would give it.
func (v Value) Text() (string, error) {
	if v.children != nil {
		return "", v.mismatch("a single value")
	}
	return v.text, nil
}

// Float returns a finite decimal number.
func (v Value) Float() (float64, error) {
	number, err := units.ParseNumber(v.text)
	switch {
	case err == nil:
		return number, nil
	case v.kind != scalar:
		return 0, v.mismatch("a number")
	case yamlNotFinite(v.text):
		return 0, v.Errorf("%s is not a finite number", Quote(v.text))
	}
	return 0, v.Errorf("%w", err)
}

func yamlNotFinite(text string) bool {
	text = strings.ToLower(strings.TrimLeft(text, "+-"))
	return text == ".inf" || text == ".nan"
}

// Bool returns true or false, as units.ParseBool reads it.
func (v Value) Bool() (bool, error) {
	value, err := units.ParseBool(v.text)
	if err != nil {
		return false, v.mismatch("true or false")
	}
	return value, nil
}

// Size returns the bytes in a size, as units.ParseSize reads it.
func (v Value) Size() (int64, error) {
	if v.kind != scalar {
		return 0, v.mismatch("a size")
	}
	bytes, err := units.ParseSize(v.text)
	if err == nil {
		return bytes, nil
	}
	if _, err := strconv.ParseFloat(v.text, 64); yamlNotFinite(v.text) || err == nil && strings.ContainsAny(v.text, "nN") {
		return 0, v.Errorf("%s is not a finite number", Quote(v.text))
	}
	return 0, v.Errorf("%w", err)
}
