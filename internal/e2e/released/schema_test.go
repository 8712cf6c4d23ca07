package released_test

import (
	"fmt"
	"testing"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/vcsched/vcsched/internal/e2e/released"
	_ "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// schema has a line for each thing that a peer, a stored record or a JSON client can depend on.
func schema() []string {
	var lines []string
	var describe func(protoreflect.MessageDescriptors, protoreflect.EnumDescriptors)
	describe = func(messages protoreflect.MessageDescriptors, enums protoreflect.EnumDescriptors) {
		for _, enum := range each(enums) {
			for _, value := range each(enum.Values()) {
				lines = append(lines, fmt.Sprintf("%s %s = %d", enum.Name(), value.Name(), value.Number()))
			}
		}
		for _, message := range each(messages) {
			lines = append(lines, string(message.FullName()))
			for _, field := range each(message.Fields()) {
				lines = append(lines, fmt.Sprintf("%s = %d %s %s", field.FullName(), field.Number(), field.JSONName(), typeOf(field)))
			}
			describe(message.Messages(), message.Enums())
		}
	}
	for file := range func(yield func(protoreflect.FileDescriptor) bool) {
		protoregistry.GlobalFiles.RangeFilesByPackage("vcsched.v1", yield)
	} {
		describe(file.Messages(), file.Enums())
		for _, service := range each(file.Services()) {
			for _, method := range each(service.Methods()) {
				lines = append(lines, fmt.Sprintf("%s(%s) %s streams=%t", method.FullName(), method.Input().Name(), method.Output().Name(),
					method.IsStreamingClient() || method.IsStreamingServer()))
			}
		}
	}
	return lines
}

func each[T any](list interface {
	Len() int
	Get(int) T
}) []T {
	all := make([]T, list.Len())
	for i := range all {
		all[i] = list.Get(i)
	}
	return all
}

func typeOf(field protoreflect.FieldDescriptor) string {
	name := field.Kind().String()
	if field.Message() != nil {
		name = string(field.Message().FullName())
	} else if field.Enum() != nil {
		name = string(field.Enum().FullName())
	}
	if field.Cardinality() == protoreflect.Repeated {
		return "repeated " + name
	} else if field.HasOptionalKeyword() {
		return "optional " + name
	}
	return name
}

func TestTheSchemaOnlyGrows(t *testing.T) { must(t, released.Hold("schema", schema())) }
