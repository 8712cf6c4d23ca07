package released_test

import (
	"cmp"
	"fmt"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/test/released"
)

// stored are the messages that are written to a disk: the log's entries, snapshots and
// backups, an agent's journal, and a node's file.
var stored = []proto.Message{&pb.Change{}, &pb.State{}, &pb.Directive{}, &pb.NodeFile{}, &pb.EarlierHostRecord{}, &pb.EarlierHostPower{}}

// heirs are the messages that read fields of another, under the numbers that those had there.
var heirs = map[protoreflect.Name]protoreflect.Name{"Wish": "VMRecord", "Learnt": "VMRecord", "EarlierHostRecord": "HostRecord", "EarlierHostPower": "HostPower"}

// schema has a line for each field and enum value that a stored message can hold.
func schema() []string {
	var lines []string
	seen := map[protoreflect.FullName]bool{}
	var describe func(protoreflect.MessageDescriptor)
	describe = func(message protoreflect.MessageDescriptor) {
		if message == nil || seen[message.FullName()] || message.ParentFile().Package() != "vcsched.v1" {
			return
		}
		seen[message.FullName()] = true
		for _, field := range each(message.Fields()) {
			name := message.FullName().Parent().Append(cmp.Or(heirs[message.Name()], message.Name())).Append(field.Name())
			lines = append(lines, fmt.Sprintf("%s = %d %s %s", name, field.Number(), field.JSONName(), typeOf(field)))
			if enum := field.Enum(); enum != nil {
				for _, value := range each(enum.Values()) {
					lines = append(lines, fmt.Sprintf("%s %s = %d", enum.Name(), value.Name(), value.Number()))
				}
			}
			describe(field.Message())
		}
	}
	for _, message := range stored {
		describe(message.ProtoReflect().Descriptor())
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

func TestTheStoredSchemaOnlyGrows(t *testing.T) { must(t, released.Hold("schema", schema())) }
