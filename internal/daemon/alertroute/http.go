package alertroute

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// posted is an alert as Alertmanager takes it, and as its own webhooks pass it on.
type posted struct {
	Status      string            `json:"status,omitempty"`
	Labels      map[string]string `json:"labels"`
	Annotations map[string]string `json:"annotations"`
	StartsAt    time.Time         `json:"startsAt"`
	EndsAt      time.Time         `json:"endsAt,omitzero"`
}

// postedOf names an alert as the shipped Prometheus rules do.
func postedOf(cluster string, notice *pb.Notice) posted {
	p := posted{
		Labels:      map[string]string{"alertname": "Vcsched" + notice.Alert.Name, "severity": notice.Alert.Severity, "cluster": cluster},
		Annotations: map[string]string{"summary": notice.Alert.Message},
		StartsAt:    notice.StartedAt.AsTime(),
	}
	if notice.Alert.Subject != "" {
		p.Labels["subject"] = notice.Alert.Subject
	}
	if notice.EndedAt != nil {
		p.EndsAt = notice.EndedAt.AsTime()
	}
	return p
}

const (
	// firingLasts is how long Alertmanager keeps an alert with no word from a leader. Its own five
	// minutes would resolve every alert just when the controllers are in trouble too.
	firingLasts = time.Hour
	// trialLasts outlasts Alertmanager's group_wait, within which a resolved alert would reach nobody.
	trialLasts = 5 * time.Minute
)

type alertmanager struct{ name, url string }

// newAlertmanager takes a URL that ParseURL has accepted, with or without the API's path.
func newAlertmanager(name, address string) alertmanager {
	const path = "/api/v2/alerts"
	u, _ := url.Parse(address)
	if !strings.HasSuffix(u.Path, path) {
		u = u.JoinPath(path)
	}
	return alertmanager{name, u.String()}
}

func (a alertmanager) Name() string { return a.name }

// Refresh is short, since Alertmanager forgets its alerts when it restarts.
func (alertmanager) Refresh() time.Duration { return time.Minute }

func (a alertmanager) Send(ctx context.Context, cluster string, notices []*pb.Notice) error {
	return a.send(ctx, cluster, firingLasts, notices...)
}

func (a alertmanager) Try(ctx context.Context, cluster string, notice *pb.Notice) error {
	return a.send(ctx, cluster, trialLasts, notice)
}

func (a alertmanager) send(ctx context.Context, cluster string, lasts time.Duration, notices ...*pb.Notice) error {
	alerts := make([]posted, len(notices))
	for i, notice := range notices {
		if alerts[i] = postedOf(cluster, notice); notice.EndedAt == nil {
			alerts[i].EndsAt = time.Now().UTC().Add(lasts)
		}
	}
	return post(ctx, a.url, alerts)
}

// webhook is a URL that gets what one of Alertmanager's would, so that the same receivers serve.
type webhook string

func (webhook) Name() string           { return "webhook" }
func (webhook) Refresh() time.Duration { return 0 }

func (w webhook) Send(ctx context.Context, cluster string, notices []*pb.Notice) error {
	overall, alerts := "resolved", make([]posted, len(notices))
	for i, notice := range notices {
		alerts[i] = postedOf(cluster, notice)
		if alerts[i].Status = status(notice); notice.EndedAt == nil {
			overall = alerts[i].Status
		}
	}
	return post(ctx, string(w), map[string]any{"version": "4", "status": overall, "alerts": alerts})
}

func (w webhook) Try(ctx context.Context, cluster string, notice *pb.Notice) error {
	return fireAndResolve(ctx, cluster, notice, w.Send)
}

// client follows no redirect. Most turn a POST into a GET, whose success would pass for a delivery.
var client = &http.Client{Timeout: timeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

func post(ctx context.Context, address string, body any) error {
	text, err := json.Marshal(body)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(text))
	if err != nil {
		return errors.New("the URL is not valid")
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := client.Do(request)
	if err != nil {
		return fmt.Errorf("%s: %w", request.URL.Host, harmless(err))
	}
	defer response.Body.Close()
	if code := response.StatusCode; code < 200 || code > 299 {
		return fmt.Errorf("%s answered %d %s", request.URL.Host, code, http.StatusText(code))
	}
	return nil
}

// harmless returns the part of a request's error that cannot hold its URL.
func harmless(err error) error {
	if network, is := errors.AsType[net.Error](err); is && network.Timeout() {
		return fmt.Errorf("no answer within %s", units.FormatDuration(timeout))
	} else if network, is := errors.AsType[*net.OpError](err); is {
		return network.Err
	} else if certificate, is := errors.AsType[*tls.CertificateVerificationError](err); is {
		return certificate
	} else if errors.Is(err, http.ErrSchemeMismatch) {
		return http.ErrSchemeMismatch
	}
	return errors.New("it closed the connection, or did not answer in HTTP")
}
