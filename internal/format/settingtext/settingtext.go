// Package settingtext writes and reads the cluster's settings as people type them.
//
// The names and types come from the Settings message, so a new setting of a known type needs
// no code here. It checks the form of a value; the controller checks the range.
package settingtext

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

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
func Names() []string {
	names := make([]string, fields().Len())
	for i := range names {
		names[i] = string(fields().Get(i).Name())
	}
	return names
}

// Canonical returns a setting's name, given in any case and with hyphens or underscores.
func Canonical(name string) (string, error) {
	canonical := strings.ReplaceAll(strings.ToLower(name), "-", "_")
	if fields().ByName(protoreflect.Name(canonical)) == nil {
		return "", fmt.Errorf("there is no setting %q: %s", name, suggest.Hint(canonical, Names()))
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
		// One that was given in decimal units is shown so.
		if exact := units.ExactSize(value); value == 0 || value%1e6 != 0 || value%units.MiB == 0 {
			return exact
		} else if value%1e9 != 0 {
			return fmt.Sprint(value/1e6, "MB")
		}
		return fmt.Sprint(value/1e9, "GB")
	case protoreflect.Message:
		if duration, ok := value.Interface().(*durationpb.Duration); ok {
			return units.FormatDuration(duration.AsDuration())
		}
		return strings.Join(value.Interface().(*pb.Paths).GetPaths(), ",")
	default:
		return fmt.Sprint(value)
	}
}

// Set reads the text of a setting. It checks the form, and leaves the range to the controller.
func Set(settings *pb.Settings, name, text string) error {
	name, err := Canonical(name)
	if err != nil {
		return err
	}
	field := fields().ByName(protoreflect.Name(name))
	value, err := parse(field, strings.TrimSpace(text))
	if err != nil {
		return fmt.Errorf("%s cannot be %q: %w", name, text, err)
	}
	settings.ProtoReflect().Set(field, protoreflect.ValueOf(value))
	return nil
}

func parse(field protoreflect.FieldDescriptor, text string) (any, error) {
	switch {
	case field.Kind() == protoreflect.EnumKind:
		return enum.Parse(field.Enum(), text)
	case field.Kind() == protoreflect.Int64Kind && (strings.EqualFold(text, unlimited) || strings.EqualFold(text, "none")):
		return noLimit[field.Name()], nil
	case field.Kind() == protoreflect.Int64Kind:
		if field.Name() == "bandwidth" {
			text = strings.TrimSuffix(text, "/s")
		}
		size, err := units.ParseSize(text)
		if err != nil {
			err = fmt.Errorf("%w; %q is no limit", err, unlimited)
		}
		return size, err
	case field.Kind() == protoreflect.BoolKind:
		value, err := strconv.ParseBool(text)
		return value, advise(err, "use true or false")
	case field.Kind() == protoreflect.DoubleKind:
		value, err := strconv.ParseFloat(text, 64)
		return value, advise(err, "use a number, like 0.5")
	case field.Kind() == protoreflect.Uint32Kind:
		value, err := strconv.ParseUint(text, 10, 32)
		return uint32(value), advise(err, "use a whole number")
	case field.Message().Name() == "Duration":
		value, err := units.ParseDuration(text)
		return durationpb.New(value).ProtoReflect(), advise(err, "use a duration, like 90s, 2h30m or 1d")
	}
	paths := &pb.Paths{}
	for path := range strings.SplitSeq(text, ",") {
		path = strings.TrimSpace(path)
		if path != "" {
			paths.Paths = append(paths.Paths, path)
		}
	}
	return paths.ProtoReflect(), nil
}

func advise(err error, advice string) error {
	if err != nil {
		return errors.New(advice)
	}
	return nil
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
