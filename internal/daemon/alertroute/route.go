// Package alertroute carries alerts to Alertmanager, to a webhook and to a command.
//
// Any part of a URL but its host may be a secret, and so may a command's arguments. So an error is made
// only of parts that are known to be harmless, and never of what a receiver has answered.
package alertroute

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os/exec"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/alert"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// timeout bounds one attempt. A trial makes two, within the minute that a client waits.
const timeout = 20 * time.Second

// Config says where alerts go. Each part may be absent.
type Config struct {
	Alertmanagers []string
	Webhook       string
	Command       []string
}

// Routes returns a route for each receiver.
func (c Config) Routes() (routes []alert.Route, err error) {
	for i, address := range c.Alertmanagers {
		name := "alertmanager"
		if i > 0 {
			name = fmt.Sprint(name, " ", i+1)
		}
		routes = append(routes, newAlertmanager(name, address))
	}
	if c.Webhook != "" {
		routes = append(routes, webhook(c.Webhook))
	}
	if len(c.Command) > 0 {
		if _, err := exec.LookPath(c.Command[0]); err != nil {
			return nil, fmt.Errorf("the alert command: %w", err)
		}
		routes = append(routes, command(c.Command))
	}
	return routes, nil
}

// ParseURL accepts the URL of a receiver. Its error does not repeat it.
func ParseURL(text string) (string, error) {
	if u, err := url.Parse(text); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return "", errors.New("not a URL like https://HOST:PORT/PATH; in a password, write each special character with %")
	}
	return text, nil
}

// fireAndResolve is a trial for a receiver at which no alert ends by itself.
func fireAndResolve(ctx context.Context, cluster string, firing *pb.Notice, send func(context.Context, string, []*pb.Notice) error) error {
	if err := send(ctx, cluster, []*pb.Notice{firing}); err != nil {
		return err
	}
	resolved := proto.CloneOf(firing)
	resolved.EndedAt = firing.StartedAt
	return send(ctx, cluster, []*pb.Notice{resolved})
}

func status(notice *pb.Notice) string {
	if notice.EndedAt != nil {
		return "resolved"
	}
	return "firing"
}
