package alertroute

import (
	"context"
	"fmt"
	"mime"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/vcsched/vcsched/internal/daemon/program"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// command is a program that reads a mail, as sendmail does. No text of an alert is among its arguments.
type command []string

func (command) Name() string           { return "command" }
func (command) Refresh() time.Duration { return 0 }

func (c command) Send(ctx context.Context, cluster string, notices []*pb.Notice) error {
	_, err := program.Run(ctx, c, strings.NewReader(mail(cluster, notices)), timeout)
	return err
}

// urls finds what follows the scheme of each URL.
var urls = regexp.MustCompile(`://\S+`)

// Try adds what the command printed, since nothing else tells why it fails.
func (c command) Try(ctx context.Context, cluster string, notice *pb.Notice) error {
	return fireAndResolve(ctx, cluster, notice, func(ctx context.Context, cluster string, notices []*pb.Notice) error {
		said, err := program.Run(ctx, c, strings.NewReader(mail(cluster, notices)), timeout)
		if err != nil {
			return fmt.Errorf("%w (it said %q)", err, urls.ReplaceAllString(said, "://..."))
		}
		return nil
	})
}

// mail has one line for each notice. Each starts with a word of ours, so that no guest's name can
// add a header, end the mail with a dot, or be one of the commands that mail(1) takes after a tilde.
func mail(cluster string, notices []*pb.Notice) string {
	first := notices[0]
	title := fmt.Sprintf("[vcsched] %s: %s %.60s", strings.ToUpper(status(first)), first.Alert.Name, first.Alert.Subject)
	if title = strings.TrimSpace(title); len(notices) > 1 {
		title += fmt.Sprintf(", and %d more", len(notices)-1)
	}
	var text strings.Builder
	fmt.Fprintf(&text, "Subject: %s\nMIME-Version: 1.0\nContent-Type: text/plain; charset=utf-8\nContent-Transfer-Encoding: 8bit\n\n", mime.BEncoding.Encode("utf-8", oneLine(title)))
	for _, notice := range notices {
		at, alert := notice.StartedAt, notice.Alert
		if notice.EndedAt != nil {
			at = notice.EndedAt
		}
		what := strings.TrimSpace(fmt.Sprintf("%s %s %s %s %.60s", strings.ToUpper(status(notice)), at.AsTime().Format(time.RFC3339), alert.Severity, alert.Name, alert.Subject))
		fmt.Fprintln(&text, oneLine(what+": "+alert.Message))
	}
	fmt.Fprintf(&text, "\nCluster %s\n", cluster)
	return text.String()
}

func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return ' '
		}
		return r
	}, text)
}
