package consensus

import (
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// maxEvents is how many events the state keeps.
const maxEvents = 5000

// apply returns the state after a change. It leaves before as it was, and reads no clock.
func apply(before *pb.State, change *pb.Change) (*pb.State, error) {
	if change.Revision != before.Revision {
		return nil, fmt.Errorf("%w: its decision was for revision %d, not %d", ErrNotLeader, change.Revision, before.Revision)
	}
	after := fork(before)
	change.GetPut().ProtoReflect().Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		if field.Cardinality() != protoreflect.Repeated {
			after.ProtoReflect().Set(field, value)
		}
		return true
	})
	for _, table := range tables {
		table.apply(after, change)
	}
	if added := change.GetPut().GetEvents(); len(added) > 0 {
		events := slices.Concat(before.Events, added)
		after.Events = events[max(0, len(events)-maxEvents):]
	}
	after.Revision++
	return after, nil
}

// fork copies a state and its maps, and shares the records.
func fork(state *pb.State) *pb.State {
	forked := &pb.State{}
	state.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		forked.ProtoReflect().Set(field, value)
		return true
	})
	for _, table := range tables {
		table.detach(forked)
	}
	return forked
}

// table is one of State's maps.
type table interface {
	detach(state *pb.State)
	diff(before, after *pb.State, change *pb.Change)
	apply(state *pb.State, change *pb.Change)
}

var tables = []table{
	newTable("hosts", func(s *pb.State) *map[string]*pb.HostRecord { return &s.Hosts }),
	newTable("vms", func(s *pb.State) *map[string]*pb.VMRecord { return &s.Vms }),
	newTable("rules", func(s *pb.State) *map[string]*pb.Rule { return &s.Rules }),
	newTable("migrations", func(s *pb.State) *map[string]*pb.Migration { return &s.Migrations }),
	newTable("orders", func(s *pb.State) *map[string]*pb.Order { return &s.Orders }),
	newTable("jobs", func(s *pb.State) *map[string]*pb.Job { return &s.Jobs }),
	newTable("templates", func(s *pb.State) *map[string]*pb.Template { return &s.Templates }),
	newTable("quotas", func(s *pb.State) *map[string]*pb.Quota { return &s.Quotas }),
	newTable("notices", func(s *pb.State) *map[string]*pb.Notice { return &s.Notices }),
}

type record[T any] interface {
	*T
	proto.Message
}

type tableOf[T any, M record[T]] struct {
	number uint32
	of     func(*pb.State) *map[string]M
}

func newTable[T any, M record[T]](name protoreflect.Name, of func(*pb.State) *map[string]M) table {
	field := (*pb.State)(nil).ProtoReflect().Descriptor().Fields().ByName(name)
	return tableOf[T, M]{uint32(field.Number()), of}
}

func (t tableOf[T, M]) detach(state *pb.State) {
	own := maps.Clone(*t.of(state))
	if own == nil {
		own = map[string]M{}
	}
	*t.of(state) = own
}

func (t tableOf[T, M]) diff(before, after *pb.State, change *pb.Change) {
	old, edited, put := *t.of(before), *t.of(after), map[string]M{}
	for name, record := range edited {
		if record != old[name] && !proto.Equal(record, old[name]) {
			put[name] = record
		}
	}
	*t.of(change.Put) = put
	for name := range old {
		if edited[name] == nil {
			change.Delete = append(change.Delete, &pb.Key{Table: t.number, Name: name})
		}
	}
}

func (t tableOf[T, M]) apply(state *pb.State, change *pb.Change) {
	for _, key := range change.Delete {
		if key.Table == t.number {
			delete(*t.of(state), key.Name)
		}
	}
	if change.Put != nil {
		maps.Copy(*t.of(state), *t.of(change.Put))
	}
}
