// Package settingtext writes and reads the cluster's settings as people type them.
//
// The names and types come from the Settings message, so a new setting of a known type needs
// only its meaning here. It checks the form of a value; the controller checks the range.
package settingtext

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/format/fieldtext"
	"github.com/vcsched/vcsched/internal/format/suggest"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const unlimited = "unlimited"

// noLimit holds the value that means no limit, for each setting that is a size.
var noLimit = map[protoreflect.Name]int64{"budget": -1, "bandwidth": 0}

func fields() protoreflect.FieldDescriptors {
	return (*pb.Settings)(nil).ProtoReflect().Descriptor().Fields()
}

// Names lists the settings.
func Names() []string { return fieldtext.Names(&pb.Settings{}) }

// Canonical returns a setting's name, given in any case and with hyphens or underscores.
func Canonical(name string) (string, error) {
	canonical := strings.ReplaceAll(strings.ToLower(name), "-", "_")
	if fields().ByName(protoreflect.Name(canonical)) == nil {
		return "", fmt.Errorf("there is no setting %.60q: %s", name, suggest.Hint(canonical, Names()))
	}
	return canonical, nil
}

// Get returns the text of a setting that Names lists.
func Get(settings *pb.Settings, name string) string {
	field := fields().ByName(protoreflect.Name(name))
	switch value := settings.ProtoReflect().Get(field).Interface().(type) {
	case protoreflect.EnumNumber:
		return enum.WordOf(field.Enum(), value)
	case int64:
		if value == noLimit[field.Name()] {
			return unlimited
		}
		if field.Name() == "bandwidth" {
			return size(value) + "/s"
		}
		return size(value)
	case protoreflect.Message:
		if duration, ok := value.Interface().(*durationpb.Duration); ok {
			return units.FormatDuration(duration.AsDuration())
		}
		return strings.Join(value.Interface().(*pb.Paths).GetPaths(), ",")
	default:
		return fmt.Sprint(value)
	}
}

// Has reports whether a setting that Names lists is present.
func Has(settings *pb.Settings, name string) bool {
	return settings.ProtoReflect().Has(fields().ByName(protoreflect.Name(name)))
}

// Clear takes such a setting out.
func Clear(settings *pb.Settings, name string) {
	settings.ProtoReflect().Clear(fields().ByName(protoreflect.Name(name)))
}

// size shows one that was given in decimal units so.
func size(bytes int64) string {
	switch {
	case bytes == 0 || bytes%1e6 != 0 || bytes%units.MiB == 0:
		return units.ExactSize(bytes)
	case bytes%1e9 != 0:
		return fmt.Sprint(bytes/1e6, "MB")
	}
	return fmt.Sprint(bytes/1e9, "GB")
}

// Set reads the text of a setting. It checks the form, and leaves the range to the controller.
func Set(settings *pb.Settings, name, text string) error {
	name, err := Canonical(name)
	if err != nil {
		return err
	}
	if err := set(settings, fields().ByName(protoreflect.Name(name)), strings.TrimSpace(text)); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func set(settings *pb.Settings, field protoreflect.FieldDescriptor, text string) error {
	message := settings.ProtoReflect()
	lifted, isLimit := noLimit[field.Name()]
	switch {
	case field.Message() != nil && field.Message().Name() == "Paths":
		return fieldtext.Fill(message.Mutable(field).Message().Interface(), map[string]string{"paths": text})
	case !isLimit:
		return fieldtext.Set(message, field, text)
	case IsUnlimited(text):
		message.Set(field, protoreflect.ValueOfInt64(lifted))
		return nil
	}
	parse, advice := units.ParseSize, "0 forbids migration, and "
	if field.Name() == "bandwidth" {
		parse, advice = units.ParseRate, ""
	}
	bytes, err := parse(text)
	if err != nil {
		return fmt.Errorf("%w; %s%q is no limit", err, advice, unlimited)
	}
	message.Set(field, protoreflect.ValueOfInt64(bytes))
	return nil
}

// IsUnlimited reports whether a text lifts a limit.
func IsUnlimited(text string) bool {
	return strings.EqualFold(text, unlimited) || strings.EqualFold(text, "none")
}

// Read turns texts by name into changes, and the names of the settings whose text is "default".
func Read(texts map[string]string, changes *pb.Settings) (defaults []string, _ error) {
	for _, given := range slices.Sorted(maps.Keys(texts)) {
		name, err := Canonical(given)
		if err != nil {
			return nil, err
		}
		if strings.EqualFold(strings.TrimSpace(texts[given]), "default") {
			defaults = append(defaults, name)
		} else if err := Set(changes, name, texts[given]); err != nil {
			return nil, err
		}
	}
	return defaults, nil
}

// Differences lists the settings that differ, as "name = new value".
func Differences(before, after *pb.Settings) []string {
	var differences []string
	for _, name := range Names() {
		if value := Get(after, name); value != Get(before, name) {
			differences = append(differences, name+" = "+value)
		}
	}
	return differences
}
