package history

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// This file keeps what is not a number: the VMs' names, and the moves. Texts are cut short, so that both have a bounded size.

func cut(text string, bytes int) string {
	return strings.ToValidUTF8(text[:min(len(text), bytes)], "")
}

func subjectOf(vm *pb.VM, now int64) *pb.HistorySubject {
	return &pb.HistorySubject{
		Name: cut(vm.Name, 100), Uuid: cut(vm.Uuid, 36), Vcpus: vm.Report.Vcpus, Memory: fullSize(vm.Report), Task: vm.Job != "", Day: now / day,
	}
}

func subjectKey(id uint64) []byte { return key(0, id)[8:] }

func (s session) putSubjects(subjects map[uint64]*pb.HistorySubject) (err error) {
	for id, subject := range subjects {
		err = errors.Join(err, s.putMessage(subjectsBucket, subjectKey(id), subject))
	}
	return err
}

// subject returns nil for an id that is no VM's.
func (s session) subject(id uint64) *pb.HistorySubject {
	subject := &pb.HistorySubject{}
	if encoded := s.Bucket(subjectsBucket).Get(subjectKey(id)); encoded == nil || proto.Unmarshal(encoded, subject) != nil {
		return nil
	}
	return subject
}

func (s session) subjects() map[uint64]*pb.HistorySubject {
	subjects := map[uint64]*pb.HistorySubject{}
	c := s.Bucket(subjectsBucket).Cursor()
	for k, v := c.First(); k != nil; k, v = c.Next() {
		if subject := (&pb.HistorySubject{}); proto.Unmarshal(v, subject) == nil {
			subjects[uint64(timeOf(k))] = subject
		}
	}
	return subjects
}

// trimSubjects forgets the VMs that have been gone for longest, once there are too many.
func (s session) trimSubjects(most int) (err error) {
	if s.Bucket(subjectsBucket).Sequence() <= uint64(most) {
		return nil
	}
	subjects := s.subjects()
	ids := slices.SortedFunc(maps.Keys(subjects), func(a, b uint64) int { return cmp.Compare(subjects[b].Day, subjects[a].Day) })
	// A tenth more goes, so that this is seldom done.
	for _, id := range ids[min(len(ids), most-most/10):] {
		err = errors.Join(err, s.dropMessage(subjectsBucket, subjectKey(id)))
	}
	return err
}

func (s session) putMoves(moves []*pb.Migration) (err error) {
	for _, m := range moves {
		kept := &pb.Migration{
			Id: m.Id, VmUuid: cut(m.VmUuid, 36), VmName: cut(m.VmName, 100), Source: m.Source, Target: m.Target, Phase: m.Phase,
			Bytes: m.Bytes, Reason: cut(m.Reason, 200), Error: cut(m.Error, 200), CommittedAt: m.CommittedAt,
			Cancelled: m.Cancelled, Requested: m.Requested, CopyTime: m.CopyTime, Downtime: m.Downtime,
		}
		err = errors.Join(err, s.putMessage(movesBucket, key(m.CommittedAt.GetSeconds(), m.Id), kept))
	}
	return err
}

// eachMove visits the moves that were committed from one time and before another, the oldest first.
func (s session) eachMove(from, to int64, visit func(*pb.Migration)) {
	c := s.Bucket(movesBucket).Cursor()
	for k, v := c.Seek(key(from)); k != nil && timeOf(k) < to; k, v = c.Next() {
		if m := (&pb.Migration{}); proto.Unmarshal(v, m) == nil {
			visit(m)
		}
	}
}

func (s session) trimMoves(most int) (err error) {
	for moves := s.Bucket(movesBucket); moves.Sequence() > uint64(most) && err == nil; {
		oldest, _ := moves.Cursor().First()
		err = s.dropMessage(movesBucket, oldest)
	}
	return err
}

// putMessage and dropMessage keep the number of a bucket's keys in its sequence.
func (s session) putMessage(name, key []byte, message proto.Message) error {
	bucket := s.Bucket(name)
	encoded, err := proto.Marshal(message)
	if err == nil && bucket.Get(key) == nil {
		_, err = bucket.NextSequence()
	}
	return cmp.Or(err, bucket.Put(key, encoded))
}

func (s session) dropMessage(name, key []byte) error {
	bucket := s.Bucket(name)
	return cmp.Or(bucket.Delete(key), bucket.SetSequence(bucket.Sequence()-1))
}
