package gate

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/vcsched/vcsched/internal/format/suggest"
	"github.com/vcsched/vcsched/internal/wire/enum"
)

// strictJSON is Connect's JSON, but it refuses what the schema lacks. People write JSON, and
// a misspelt field that is dropped turns a dry run into a real one. Nodes speak binary to each
// other, which stays lenient, so that releases can be mixed.
type strictJSON string

// strictCodecs replace both of Connect's codecs for JSON.
var strictCodecs = connect.WithHandlerOptions(connect.WithCodec(strictJSON("json")), connect.WithCodec(strictJSON("json; charset=utf-8")))

func (c strictJSON) Name() string { return string(c) }

func (strictJSON) Marshal(message any) ([]byte, error) {
	return protojson.Marshal(message.(proto.Message))
}

func (strictJSON) Unmarshal(data []byte, into any) error {
	message := into.(proto.Message)
	// Whatever else is wrong, protojson says better.
	var value any
	if json.Unmarshal(data, &value) == nil {
		if err := checkMessage(message.ProtoReflect().Descriptor(), value, ""); err != nil {
			return err
		}
	}
	return protojson.Unmarshal(data, message)
}

func checkMessage(kind protoreflect.MessageDescriptor, value any, path string) error {
	object, _ := value.(map[string]any)
	for _, key := range slices.Sorted(maps.Keys(object)) {
		field := cmp.Or(kind.Fields().ByJSONName(key), kind.Fields().ByTextName(key))
		if field == nil {
			return unknownField(kind, path, key)
		}
		values := []any{object[key]}
		if list, ok := object[key].([]any); ok {
			values = list
		} else if entries, ok := object[key].(map[string]any); ok && field.IsMap() {
			field, values = field.MapValue(), slices.Collect(maps.Values(entries))
		}
		for _, value := range values {
			if err := checkValue(field, value, path+key); err != nil {
				return err
			}
		}
	}
	return nil
}

func unknownField(kind protoreflect.MessageDescriptor, path, key string) error {
	var known []string
	for i := range kind.Fields().Len() {
		known = append(known, kind.Fields().Get(i).JSONName())
	}
	if len(known) == 0 {
		return fmt.Errorf("unknown field %.80q: %s has no fields", path+key, kind.Name())
	}
	return fmt.Errorf("unknown field %.80q: %s", path+key, suggest.Hint(key, known))
}

func checkValue(field protoreflect.FieldDescriptor, value any, path string) error {
	if field.Message() != nil {
		return checkMessage(field.Message(), value, path+".")
	} else if field.Enum() == nil || value == nil {
		return nil
	}
	given := fmt.Sprint(value)
	var known []string
	for i := range field.Enum().Values().Len() {
		choice := field.Enum().Values().Get(i)
		switch name := string(choice.Name()); {
		case value == name || value == float64(choice.Number()):
			return nil
		case strings.EqualFold(given, enum.WordOf(field.Enum(), choice.Number())):
			return fmt.Errorf("unknown value %.80q of %s: did you mean %q?", given, path, name)
		case choice.Number() != 0:
			known = append(known, name)
		}
	}
	return fmt.Errorf("unknown value %.80q of %s: %s", given, path, suggest.Hint(given, known))
}
