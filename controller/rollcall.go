package controller

import (
	"context"
	"slices"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/vcsched/vcsched/controller/internal/picture"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const (
	rollCallTimeout = time.Second
	// knockTimeout lets TCP repeat a first packet that was lost.
	knockTimeout = 2 * time.Second
)

// rollCall returns the hosts whose agents do not answer. It sends no directive, so a refusal is the answer.
func (l *leader) rollCall(ctx context.Context, hosts []*picture.Host) []string {
	return unanswered(ctx, rollCallTimeout, hosts, func(ctx context.Context, host *picture.Host) bool {
		_, err := l.Dial(host.Name, host.Address()).Direct(ctx, &pb.DirectRequest{})
		return connect.CodeOf(err) == connect.CodeInvalidArgument
	})
}

// knock returns the hosts whose machines do not answer, whatever has become of their agents.
func (l *leader) knock(ctx context.Context, hosts []*picture.Host) []string {
	return unanswered(ctx, knockTimeout, hosts, func(ctx context.Context, host *picture.Host) bool {
		return l.Knock != nil && l.Knock(ctx, host.Address())
	})
}

// unanswered calls all the hosts at once.
func unanswered(ctx context.Context, timeout time.Duration, hosts []*picture.Host, answers func(context.Context, *picture.Host) bool) []string {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	silent := make([]string, len(hosts))
	var calls sync.WaitGroup
	for i, host := range hosts {
		calls.Go(func() {
			if !answers(ctx, host) {
				silent[i] = host.Name
			}
		})
	}
	calls.Wait()
	return slices.DeleteFunc(silent, func(name string) bool { return name == "" })
}
