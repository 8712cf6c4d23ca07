package gate

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestJSONThatIsNotUnderstoodIsRefused(t *testing.T) {
	handler := newGate(t, fakeAPI{pause: func() error { return nil }}, false, nil).As(root)
	for call, want := range map[string]string{
		`Pause {"duration": "60s"}`:                           "200 {}",
		`Pause {"duration": null}`:                            "200 {}",
		`Pause {"durration": "60s"}`:                          `400 .*unknown field ..durration..: did you mean ..duration`,
		`Pause {"duration": {"seconds": 1}}`:                  "400 ",
		`Pause `:                                              "400 ",
		`Resume {"now": true}`:                                "400 .*has no fields",
		`StopJob {"keepVMs": true}`:                           `400 .*did you mean ..keepVms`,
		`StopJob {"keep_vms": true}`:                          "501 ",
		`SubmitJob {"dryrun": true}`:                          `400 .*did you mean ..dryRun`,
		`UpdateSettings {"settings": {"mod": 1}}`:             `400 .*settings.mod.*did you mean ..mode`,
		`UpdateSettings {"settings": {"mode": "observe"}}`:    `400 .*of settings.mode: did you mean ..MODE_OBSERVE`,
		`UpdateSettings {"settings": {"mode": 9}}`:            "400 .*use one of MODE_OBSERVE, ",
		`UpdateSettings {"settings": {"mode": 2}}`:            "501 ",
		`UpdateSettings {"settings": {"mode": "MODE_CAPS"}}`:  "501 ",
		`UpdateSettings {"settings": {"mode": {"a": ["b"]}}}`: "400 ",
	} {
		for _, kind := range []string{"application/json", "application/json; charset=utf-8"} {
			method, body, _ := strings.Cut(call, " ")
			request, answer := httptest.NewRequest(http.MethodPost, "/vcsched.v1.ClusterService/"+method, strings.NewReader(body)), httptest.NewRecorder()
			request.Header.Set("Content-Type", kind)
			handler.ServeHTTP(answer, request)
			if got := fmt.Sprint(answer.Code, " ", answer.Body); !regexp.MustCompile(want).MatchString(got) {
				t.Errorf("%s: got %s, want %s", call, got, want)
			}
		}
	}
}

// A newer node may send a field that this one does not know.
func TestBinaryStaysLenient(t *testing.T) {
	body := protowire.AppendVarint(protowire.AppendTag(nil, 999, protowire.VarintType), 1)
	request, answer := httptest.NewRequest(http.MethodPost, "/vcsched.v1.ClusterService/Pause", bytes.NewReader(body)), httptest.NewRecorder()
	request.Header.Set("Content-Type", "application/proto")
	newGate(t, fakeAPI{pause: func() error { return nil }}, false, nil).As(root).ServeHTTP(answer, request)
	if answer.Code != http.StatusOK {
		t.Errorf("got %d %s", answer.Code, answer.Body)
	}
}

func FuzzStrictJSON(f *testing.F) {
	f.Add(`{"settings": {"mode": "MODE_CAPS", "sharedDisks": {"paths": ["/a"]}}, "defaults": ["budget"]}`)
	f.Add(`{"settings": [[{"mode": 1e99}]]}`)
	f.Fuzz(func(t *testing.T, text string) {
		strict, lenient := &pb.UpdateSettingsRequest{}, &pb.UpdateSettingsRequest{}
		if strictJSON("json").Unmarshal([]byte(text), strict) != nil {
			return
		}
		if err := (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal([]byte(text), lenient); err != nil || !proto.Equal(strict, lenient) {
			t.Errorf("read as %v, and leniently as %v, %v", strict, lenient, err)
		}
	})
}
