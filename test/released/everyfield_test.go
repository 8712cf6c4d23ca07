package released_test

import (
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/vcsched/vcsched/consensus"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// decideEveryField adds a record of each kind in which every field is set, so that a
// release's fixture has the fields that it added without anyone listing them.
func decideEveryField(edit *consensus.Edit) error {
	state := edit.State
	state.Settings, state.Policy = filled(&pb.Settings{}), filled(&pb.Policy{})
	state.Hosts["full"], state.Vms["full"], state.Rules["full"] = filled(&pb.HostRecord{}), filled(&pb.VMRecord{}), filled(&pb.Rule{})
	state.Migrations["9"], state.Orders["9"], state.Jobs["full"] = filled(&pb.Migration{}), filled(&pb.Order{}), filled(&pb.Job{})
	state.Templates["full"], state.Quotas["full"] = filled(&pb.Template{}), filled(&pb.Quota{})
	return nil
}

func filled[M proto.Message](message M) M {
	fill(message.ProtoReflect())
	return message
}

func fill(message protoreflect.Message) {
	fields := message.Descriptor().Fields()
	for i := range fields.Len() {
		switch field := fields.Get(i); {
		case field.IsMap():
			entries := message.Mutable(field).Map()
			entries.Set(sample(field.MapKey(), protoreflect.Value{}).MapKey(), sample(field.MapValue(), entries.NewValue()))
		case field.IsList():
			list := message.Mutable(field).List()
			list.Append(sample(field, list.NewElement()))
		default:
			message.Set(field, sample(field, message.NewField(field)))
		}
	}
}

// sample returns a value that tells its field from the others.
func sample(field protoreflect.FieldDescriptor, empty protoreflect.Value) protoreflect.Value {
	number := field.Number()
	switch field.Kind() {
	case protoreflect.MessageKind:
		fill(empty.Message())
		return empty
	case protoreflect.EnumKind:
		values := field.Enum().Values()
		return protoreflect.ValueOfEnum(values.Get(values.Len() - 1).Number())
	case protoreflect.BoolKind:
		return protoreflect.ValueOfBool(true)
	case protoreflect.StringKind:
		return protoreflect.ValueOfString(string(field.Name()))
	case protoreflect.BytesKind:
		return protoreflect.ValueOfBytes([]byte(field.Name()))
	case protoreflect.DoubleKind:
		return protoreflect.ValueOfFloat64(float64(number))
	case protoreflect.Int32Kind:
		return protoreflect.ValueOfInt32(int32(number))
	case protoreflect.Int64Kind:
		return protoreflect.ValueOfInt64(int64(number))
	case protoreflect.Uint32Kind:
		return protoreflect.ValueOfUint32(uint32(number))
	default:
		return protoreflect.ValueOfUint64(uint64(number))
	}
}
