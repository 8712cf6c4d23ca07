package consensus

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestEveryMapOfStateIsATable(t *testing.T) {
	fields, count := (*pb.State)(nil).ProtoReflect().Descriptor().Fields(), 0
	for i := range fields.Len() {
		if fields.Get(i).IsMap() {
			count++
		}
	}
	if count != len(tables) {
		t.Errorf("State has %d maps, and %d are replicated", count, len(tables))
	}
}

func TestAChangeReproducesItsEdit(t *testing.T) {
	state := &pb.State{}
	for step := range 300 {
		edit, name := newEdit(state, time.Duration(step)), fmt.Sprint(step*7%5)
		switch step * 13 % 6 {
		case 0:
			delete(edit.State.Vms, name)
		case 1:
			edit.State.Pause = &pb.Pause{Paused: step%4 == 1}
		case 2:
			edit.State.Rules[name] = &pb.Rule{}
		default:
			edit.State.Vms[name] = &pb.VMRecord{Learnt: &pb.Learnt{Failures: uint32(step)}}
		}
		edit.NextID()
		before, change := proto.CloneOf(state), &pb.Change{}
		entry, _ := proto.Marshal(edit.change())
		must(t, proto.Unmarshal(entry, change))
		after, err := apply(state, change)
		must(t, err)
		edit.State.Revision, edit.State.Clock, edit.State.CommittedAt = after.Revision, after.Clock, after.CommittedAt
		if !proto.Equal(after, edit.State) || !proto.Equal(state, before) {
			t.Fatalf("step %d: got %v, want %v", step, after, edit.State)
		}
		if _, err := apply(after, change); err == nil {
			t.Fatal("a change applied to a revision that it was not made from")
		}
		state = after
	}
}

func TestEventsAreBounded(t *testing.T) {
	edit := newEdit(&pb.State{}, 0)
	for range maxEvents + 10 {
		edit.Record("test", "kind", "", "x"+strings.Repeat("é", maxEventText))
	}
	state, err := apply(&pb.State{}, edit.change())
	must(t, err)
	must(t, writeState(io.Discard, state))
	if len(state.Events) != maxEvents || state.Events[0].Id != 11 || len(state.Events[0].Message) > maxEventText+3 {
		t.Errorf("%d events from id %d", len(state.Events), state.Events[0].Id)
	}
}

func TestADamagedBackupIsRefused(t *testing.T) {
	var whole bytes.Buffer
	must(t, writeState(&whole, &pb.State{ClusterId: "cluster"}))
	for i := range whole.Len() {
		flipped := slices.Clone(whole.Bytes())
		flipped[i] ^= 1
		for _, data := range [][]byte{flipped, whole.Bytes()[:i]} {
			if _, err := ReadBackup(bytes.NewReader(data)); err == nil {
				t.Errorf("damage at byte %d went unseen", i)
			}
		}
	}
}

func FuzzReadBackup(f *testing.F) {
	var seed bytes.Buffer
	_ = writeState(&seed, &pb.State{ClusterId: "cluster"})
	f.Add(seed.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		if state, err := ReadBackup(bytes.NewReader(data)); (state == nil) == (err == nil) {
			t.Errorf("state %v with error %v", state, err)
		}
	})
}
