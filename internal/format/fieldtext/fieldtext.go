// Package fieldtext reads the fields of a request as people type them.
//
// A field's type says how its text is read, so a new field of a known type needs no code
// here. Every int64 is a size. It checks the form of a value; the caller checks the range.
package fieldtext

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/format/suggest"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
)

// Fill sets a message's fields from their texts, which are keyed by the fields' names in the schema.
func Fill(message proto.Message, texts map[string]string) error {
	fields := message.ProtoReflect().Descriptor().Fields()
	for _, name := range slices.Sorted(maps.Keys(texts)) {
		field := fields.ByName(protoreflect.Name(name))
		if field == nil {
			return fmt.Errorf("there is no field %.60q: %s", name, suggest.Hint(name, Names(message)))
		}
		if err := Set(message.ProtoReflect(), field, texts[name]); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// Names lists a message's fields.
func Names(message proto.Message) []string {
	fields := message.ProtoReflect().Descriptor().Fields()
	names := make([]string, fields.Len())
	for i := range names {
		names[i] = string(fields.Get(i).Name())
	}
	return names
}

// Set reads one field. A list has commas between its items.
func Set(message protoreflect.Message, field protoreflect.FieldDescriptor, text string) error {
	if field.IsList() && field.Kind() == protoreflect.StringKind {
		list := message.Mutable(field).List()
		list.Truncate(0)
		for item := range strings.SplitSeq(text, ",") {
			if item = strings.TrimSpace(item); item != "" {
				list.Append(protoreflect.ValueOfString(item))
			}
		}
		return nil
	}
	value, err := parse(field, strings.TrimSpace(text))
	if err == nil {
		message.Set(field, protoreflect.ValueOf(value))
	}
	return err
}

var errNoText = errors.New("it cannot be given as text")

func parse(field protoreflect.FieldDescriptor, text string) (any, error) {
	if field.Cardinality() == protoreflect.Repeated {
		return nil, errNoText
	}
	switch field.Kind() {
	case protoreflect.StringKind:
		return text, nil
	case protoreflect.BoolKind:
		return units.ParseBool(text)
	case protoreflect.DoubleKind:
		return units.ParseNumber(text)
	case protoreflect.Uint32Kind:
		return units.ParseCount(text)
	case protoreflect.Int64Kind:
		return units.ParseSize(text)
	case protoreflect.EnumKind:
		number, err := enum.Parse(field.Enum(), text)
		if err != nil {
			err = fmt.Errorf("%.60q is unknown: %w", text, err)
		}
		return number, err
	case protoreflect.MessageKind:
		if field.Message().Name() != "Duration" {
			break
		}
		if _, err := units.ParseNumber(text); err == nil {
			text += "s"
		}
		length, err := units.ParseDuration(text)
		return durationpb.New(length).ProtoReflect(), err
	}
	return nil, errNoText
}
