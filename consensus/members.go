package consensus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/hashicorp/raft"
)

// Member is a controller in the Raft group.
type Member struct {
	Name    string
	Address string
}

func configuration(members []Member) raft.Configuration {
	var servers []raft.Server
	for _, member := range members {
		servers = append(servers, raft.Server{ID: raft.ServerID(member.Name), Address: raft.ServerAddress(member.Address)})
	}
	// Members that bootstrap side by side must write the same first entry.
	slices.SortFunc(servers, func(a, b raft.Server) int { return strings.Compare(string(a.ID), string(b.ID)) })
	return raft.Configuration{Servers: servers}
}

// Bootstrap founds a group. It does nothing to a replica that already has one.
func (l *Log) Bootstrap(members []Member) error {
	if err := l.raft.BootstrapCluster(configuration(members)).Error(); !errors.Is(err, raft.ErrCantBootstrap) {
		return err
	}
	return nil
}

// Members lists the group as this replica knows it.
func (l *Log) Members() []Member {
	var members []Member
	for _, server := range l.raft.GetConfiguration().Configuration().Servers {
		members = append(members, Member{string(server.ID), string(server.Address)})
	}
	return members
}

// Leader returns the member that this replica follows, if any.
func (l *Log) Leader() (Member, bool) {
	address, id := l.raft.LeaderWithID()
	return Member{string(id), string(address)}, id != ""
}

// Reachable reports whether a member answers this leader's heartbeats.
func (l *Log) Reachable(name string) bool {
	_, failing := l.unreachable.Load(raft.ServerID(name))
	return !failing
}

func (l *Log) watchPeers(ctx context.Context) {
	observations := make(chan raft.Observation, 64)
	l.raft.RegisterObserver(raft.NewObserver(observations, false, nil))
	for {
		select {
		case <-ctx.Done():
			return
		case observation := <-observations:
			switch event := observation.Data.(type) {
			case raft.FailedHeartbeatObservation:
				l.unreachable.Store(event.PeerID, true)
			case raft.ResumedHeartbeatObservation:
				l.unreachable.Delete(event.PeerID)
			case raft.PeerObservation:
				l.unreachable.Delete(event.Peer.ID)
			case raft.LeaderObservation:
				l.unreachable.Clear()
			}
		}
	}
}

// Join adds a voter, or changes its address.
func (l *Log) Join(member Member) error {
	return leaderError(l.raft.AddVoter(raft.ServerID(member.Name), raft.ServerAddress(member.Address), 0, 0).Error())
}

// Remove takes a member out of the group, unless the rest would have no quorum.
func (l *Log) Remove(name string) error {
	if _, err := l.member(name); err != nil {
		return err
	}
	rest, reachable := 0, 0
	for _, member := range l.Members() {
		if member.Name != name {
			rest++
			if l.Reachable(member.Name) {
				reachable++
			}
		}
	}
	if 2*reachable <= rest {
		return fmt.Errorf("without %q only %d of %d controllers would answer, which is no quorum", name, reachable, rest)
	}
	return leaderError(l.raft.RemoveServer(raft.ServerID(name), 0, 0).Error())
}

// Transfer hands leadership to a member, or to the best placed one if name is empty.
func (l *Log) Transfer(name string) error {
	if name == "" {
		return leaderError(l.raft.LeadershipTransfer().Error())
	}
	member, err := l.member(name)
	if leader, _ := l.Leader(); err != nil || leader == member {
		return err
	}
	return leaderError(l.raft.LeadershipTransferToServer(raft.ServerID(name), raft.ServerAddress(member.Address)).Error())
}

func (l *Log) member(name string) (Member, error) {
	for _, member := range l.Members() {
		if member.Name == name {
			return member, nil
		}
	}
	return Member{}, fmt.Errorf("no controller is named %q", name)
}

func leaderError(err error) error {
	if errors.Is(err, raft.ErrNotLeader) {
		return ErrNotLeader
	}
	return err
}
