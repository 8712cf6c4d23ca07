package consensus

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/renameio/v2"
	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Raft cannot tell that most of its members have gone back in time. So each node keeps a mark
// of a state that it knows to be committed, and the leader checks that its own past holds it.

const (
	epochsKept = 256
	lossesKept = 16
	// markEvery bounds how often a controller writes its mark.
	markEvery = 100 * time.Millisecond
)

// MarkOf returns the mark of a committed state.
func MarkOf(state *pb.State) *pb.Mark {
	mark := &pb.Mark{Revision: state.Revision}
	if epochs := state.GetHistory().GetEpochs(); len(epochs) > 0 {
		mark.Epoch = epochs[len(epochs)-1].Id
	}
	return mark
}

// holds reports whether a state is that of a mark, or follows from it. A mark that is too old to check is held.
func holds(state *pb.State, mark *pb.Mark) bool {
	end := state.Revision
	for _, epoch := range slices.Backward(state.GetHistory().GetEpochs()) {
		if epoch.Id == mark.GetEpoch() {
			return mark.Revision <= end
		}
		end = epoch.Revision
	}
	return mark.GetEpoch() == 0 || mark.Epoch < state.GetHistory().GetForgottenBefore()
}

func nextEpoch(state *pb.State) int64 {
	return max(time.Now().UnixNano(), MarkOf(state).Epoch+1, state.GetHistory().GetForgottenBefore())
}

func ownHistory(state *pb.State) *pb.History {
	return cmp.Or(proto.CloneOf(state.History), &pb.History{})
}

// withEpoch returns a state's history, with an epoch that begins from it.
func withEpoch(state *pb.State, id int64) *pb.History {
	history := ownHistory(state)
	history.Epochs = append(history.Epochs, &pb.Epoch{Id: id, Revision: state.Revision})
	if excess := len(history.Epochs) - epochsKept; excess > 0 {
		history.Epochs = history.Epochs[excess:]
		history.ForgottenBefore = history.Epochs[0].Id
	}
	return history
}

// freshHistory is for a cluster that an operator has taken back in time, and who needs no alert to know it.
func freshHistory(state *pb.State) *pb.History { return &pb.History{ForgottenBefore: nextEpoch(state)} }

// recordLoss raises an alert, once for each epoch.
func (e *Edit) recordLoss(epoch int64, subject, what string) {
	history := ownHistory(e.State)
	if slices.ContainsFunc(history.Losses, func(loss *pb.Loss) bool { return loss.Epoch == epoch }) {
		return
	}
	history.Losses = append(history.Losses, &pb.Loss{Epoch: epoch, Alert: what + "; check the users and the settings, and then run 'vcsched cluster accept-loss'"})
	history.Losses = history.Losses[max(0, len(history.Losses)-lossesKept):]
	e.State.History = history
	e.Record("vcsched", "cluster.lost", subject, what)
}

// CheckMark reports whether the cluster has lost what a node knew to be committed, and if so records that.
func (l *Log) CheckMark(ctx context.Context, witness string, mark *pb.Mark) (lost bool, err error) {
	if holds(l.State(), mark) {
		return false, nil
	}
	// A follower can apply an entry a moment before its leader does. An edit waits for that.
	err = l.Update(ctx, func(edit *Edit) error {
		if lost = !holds(edit.State, mark); lost {
			edit.recordLoss(mark.Epoch, witness, fmt.Sprintf(
				"the cluster has gone back in time, as when a controller's disk is put back from a snapshot: %s knew of decisions up to revision %d, and some of them are lost",
				witness, mark.Revision))
		}
		return nil
	})
	return lost && err == nil, err
}

// Losses lists the alerts about lost decisions that no operator has accepted.
func Losses(state *pb.State) (alerts []string) {
	for _, loss := range state.GetHistory().GetLosses() {
		if loss.Alert != "" {
			alerts = append(alerts, loss.Alert)
		}
	}
	return alerts
}

// AcceptLosses ends those alerts, and returns them.
func (e *Edit) AcceptLosses(actor string) []string {
	alerts := Losses(e.State)
	if len(alerts) > 0 {
		e.State.History = ownHistory(e.State)
		for _, loss := range e.State.History.Losses {
			loss.Alert = ""
		}
		e.Record(actor, "cluster.accept_loss", "", "accepted that decisions were lost")
	}
	return alerts
}

// Mark returns the furthest that this controller has ever come.
func (l *Log) Mark() *pb.Mark { return l.storage.mark() }

func (s *Storage) mark() *pb.Mark {
	record := s.seal.read()
	return &pb.Mark{Epoch: record.Epoch, Revision: record.Revision}
}

// Furthest is State, unless this controller came further before it last stopped. After a start,
// Raft applies no entry until there is a leader.
func (l *Log) Furthest() *pb.State {
	state := l.State()
	if marked := l.marked.Load(); marked.GetRevision() > state.Revision {
		return marked
	}
	return state
}

// keepMark moves the mark along with the state, until ctx ends.
func (l *Log) keepMark(ctx context.Context) {
	for ctx.Err() == nil {
		changed := l.Changed()
		l.advanceMark()
		select {
		case <-changed:
			wait.Sleep(ctx, markEvery)
		case <-ctx.Done():
		}
	}
	l.advanceMark()
}

func (l *Log) advanceMark() {
	// A state that does not hold the mark is still catching up, or is of a false past. The mark then stays, as the evidence.
	state, old := l.State(), l.Mark()
	if !holds(state, old) {
		return
	}
	if mark := MarkOf(state); proto.Equal(mark, old) || l.storage.seal.update(func(record *sealed) { record.Epoch, record.Revision = mark.Epoch, mark.Revision }) == nil {
		l.marked.Store(state)
	}
}

// replayToMark returns the state at the storage's mark, or nil. It must be read before a leader can overwrite the log.
func (s *Storage) replayToMark() *pb.State {
	state, index, err := readSnapshot(s.snapshots)
	if err != nil {
		return nil
	}
	replica, mark := newReplica(), s.mark()
	replica.publish(state, nil)
	for ; state.Revision < mark.Revision; state = replica.current.Load().state {
		var entry raft.Log
		if index++; s.logs.GetLog(index, &entry) != nil {
			return nil
		} else if entry.Type == raft.LogCommand {
			replica.Apply(&entry)
		}
	}
	if !holds(state, mark) {
		return nil
	}
	return state
}

// Abandon is for a controller whose mark the cluster has lost. Its log may differ from the others'
// where Raft takes them to agree, so it must not run again. The error says what to do.
func (l *Log) Abandon() error {
	why := "the other controllers have gone back in time, and have lost decisions that this one had applied. " +
		"Replace it: run 'vcsched cluster remove' for it, and then 'vcsched join --role controller --force' here"
	var backup bytes.Buffer
	if state, path := l.marked.Load(), l.storage.path(lostFile); state != nil && l.storage.dir != "" &&
		writeState(&backup, state) == nil && renameio.WriteFile(path, backup.Bytes(), 0o600) == nil {
		why += ". To bring those decisions back, first run 'vcsched restore " + path + "'"
	}
	return errors.Join(errors.New(why), l.storage.seal.update(func(record *sealed) { record.Abandoned = why }))
}
