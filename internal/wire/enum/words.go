package enum

import (
	"fmt"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// Word is a value as people type it: "caps" for MODE_CAPS.
func Word(value protoreflect.Enum) string { return WordOf(value.Descriptor(), value.Number()) }

// WordOf is Word for a value that is known by its type and number.
func WordOf(kind protoreflect.EnumDescriptor, number protoreflect.EnumNumber) string {
	value := kind.Values().ByNumber(number)
	if value == nil {
		return fmt.Sprint(number)
	}
	prefix := strings.TrimSuffix(string(kind.Values().Get(0).Name()), "UNSPECIFIED")
	return strings.ToLower(strings.TrimPrefix(string(value.Name()), prefix))
}

// Parse reads a Word, in any case, other than "unspecified". Its error lists the choices.
func Parse(kind protoreflect.EnumDescriptor, text string) (protoreflect.EnumNumber, error) {
	var words []string
	for i := 1; i < kind.Values().Len(); i++ {
		number := kind.Values().Get(i).Number()
		if strings.EqualFold(text, WordOf(kind, number)) {
			return number, nil
		}
		words = append(words, WordOf(kind, number))
	}
	last := len(words) - 1
	return 0, fmt.Errorf("use %s or %s", strings.Join(words[:last], ", "), words[last])
}
