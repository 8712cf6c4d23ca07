package alertroute

import (
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/http/httptest"
	netmail "net/mail"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vcsched/vcsched/internal/alert"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

var (
	start    = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	firing   = &pb.Notice{Alert: alert.HostDown.About("h1", "it is down"), StartedAt: timestamppb.New(start)}
	resolved = &pb.Notice{Alert: alert.CAEnding.About("", "it ends"), StartedAt: timestamppb.New(start), EndedAt: timestamppb.New(start.Add(time.Hour))}
)

func only(t *testing.T, config Config) alert.Route {
	t.Helper()
	routes, err := config.Routes()
	if err != nil || len(routes) != 1 {
		t.Fatal(routes, err)
	}
	return routes[0]
}

func TestWhatReceiversGet(t *testing.T) {
	got := make(chan string, 1)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, password, _ := r.BasicAuth()
		got <- fmt.Sprintf("%s %s %s", r.URL, password, body)
	}))
	defer server.Close()
	const ended = `"labels":{"alertname":"VcschedCAEnding","cluster":"c","severity":"warning"},"annotations":{"summary":"it ends"},"startsAt":"2030-01-02T03:04:05Z","endsAt":"2030-01-02T04:04:05Z"}`
	for _, c := range []struct {
		config  Config
		notices []*pb.Notice
		want    string
	}{
		{Config{Alertmanagers: []string{server.URL}}, []*pb.Notice{resolved}, `/api/v2/alerts  [{` + ended + `]`},
		{Config{Alertmanagers: []string{server.URL + "/am/"}}, []*pb.Notice{resolved}, `/am/api/v2/alerts  [{` + ended + `]`},
		{Config{Alertmanagers: []string{server.URL + "/api/v2/alerts"}}, []*pb.Notice{resolved}, `/api/v2/alerts  [{` + ended + `]`},
		{Config{Webhook: strings.Replace(server.URL, "//", "//u:pw@", 1) + "/hook?k=v"}, []*pb.Notice{firing, resolved},
			`/hook?k=v pw {"alerts":[{"status":"firing","labels":{"alertname":"VcschedHostDown","cluster":"c","severity":"critical","subject":"h1"},` +
				`"annotations":{"summary":"it is down"},"startsAt":"2030-01-02T03:04:05Z"},{"status":"resolved",` + ended + `],"status":"firing","version":"4"}`},
	} {
		if err := only(t, c.config).Send(t.Context(), "c", c.notices); err != nil {
			t.Fatal(err)
		}
		if text := <-got; text != c.want {
			t.Errorf("got  %s\nwant %s", text, c.want)
		}
	}
}

func TestFailuresAreNamedWithoutTheirSecrets(t *testing.T) {
	serve := func(handler http.HandlerFunc) string {
		server := httptest.NewServer(handler)
		t.Cleanup(server.Close)
		return server.URL
	}
	untrusted := httptest.NewTLSServer(nil)
	defer untrusted.Close()
	for want, address := range map[string]string{
		"answered 403 Forbidden": serve(func(w http.ResponseWriter, r *http.Request) { http.Error(w, r.RequestURI, http.StatusForbidden) }),
		"answered 302 Found":     serve(func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, r.RequestURI, http.StatusFound) }),
		"did not answer in HTTP": serve(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			conn, _, _ := http.NewResponseController(w).Hijack()
			defer conn.Close()
			fmt.Fprintf(conn, "POST %s HTTP/1.1\r\n\r\n", r.RequestURI)
		}),
		"HTTP response to HTTPS client": strings.Replace(serve(nil), "http", "https", 1),
		"unknown authority":             untrusted.URL,
	} {
		address = strings.Replace(address, "//", "//hush:hush@", 1) + "/hush?hush"
		for _, config := range []Config{{Webhook: address}, {Alertmanagers: []string{address}}} {
			if err := only(t, config).Try(t.Context(), "c", firing); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
				t.Errorf("want %q, got %v", want, err)
			}
		}
	}
	failing := only(t, Config{Command: []string{"sh", "-c", "echo cannot reach $0; exit 3", "https://hook.invalid/hush"}})
	if err := failing.Send(t.Context(), "c", []*pb.Notice{firing}); fmt.Sprint(err) != "sh: exit status 3" {
		t.Errorf("a command's failure is %v", err)
	}
	if err := failing.Try(t.Context(), "c", firing); fmt.Sprint(err) != `sh: exit status 3 (it said "cannot reach https://...")` {
		t.Errorf("a command's trial gives %v", err)
	}
	for _, text := range []string{"hush", "hush:9093", "ftp://hush", "http://u:hush%@h", "http:///hush"} {
		if _, err := ParseURL(text); err == nil || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s gives %v", text, err)
		}
	}
}

func TestAGuestsNameStaysTextInAMail(t *testing.T) {
	const name = "é$(id)\r\nBcc: x@example.org\n\n.\n~!id"
	path := filepath.Join(t.TempDir(), "mail")
	lost := &pb.Notice{Alert: alert.VMLost.About(name, "%s is lost", name), StartedAt: timestamppb.New(start)}
	if err := only(t, Config{Command: []string{"tee", path}}).Send(t.Context(), "c", []*pb.Notice{lost, resolved}); err != nil {
		t.Fatal(err)
	}
	text, _ := os.ReadFile(path)
	message, err := netmail.ReadMessage(strings.NewReader(string(text)))
	if err != nil {
		t.Fatal(err)
	}
	const flat = "é$(id)  Bcc: x@example.org  . ~!id"
	subject, _ := new(mime.WordDecoder).DecodeHeader(message.Header.Get("Subject"))
	if subject != "[vcsched] FIRING: VMLost "+flat+", and 1 more" || len(message.Header) != 4 {
		t.Errorf("the subject is %q, among %q", subject, message.Header)
	}
	want := "FIRING 2030-01-02T03:04:05Z critical VMLost " + flat + ": " + flat + " is lost\nRESOLVED 2030-01-02T04:04:05Z warning CAEnding: it ends\n\nCluster c\n"
	if body, _ := io.ReadAll(message.Body); string(body) != want {
		t.Errorf("the body is %q", body)
	}
}
