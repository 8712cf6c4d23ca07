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

const rollCallTimeout = time.Second

// rollCall returns the hosts that do not answer. It sends no directive, so a refusal is the answer.
func (l *leader) rollCall(ctx context.Context, hosts []*picture.Host) []string {
	ctx, cancel := context.WithTimeout(ctx, rollCallTimeout)
	defer cancel()
	silent := make([]string, len(hosts))
	var calls sync.WaitGroup
	for i, host := range hosts {
		calls.Go(func() {
			if _, err := l.Dial(host.Name, host.Report.Address).Direct(ctx, &pb.DirectRequest{}); connect.CodeOf(err) != connect.CodeInvalidArgument {
				silent[i] = host.Name
			}
		})
	}
	calls.Wait()
	return slices.DeleteFunc(silent, func(name string) bool { return name == "" })
}
