package load

import (
	"math"
	"net/http"
	"testing"
	"testing/synctest"
	"time"
)

// stalling answers in 10 ms, but not between two times.
type stalling struct{ from, until time.Time }

func (s stalling) RoundTrip(request *http.Request) (*http.Response, error) {
	if time.Now().After(s.from) {
		time.Sleep(time.Until(s.until))
	}
	time.Sleep(10 * time.Millisecond)
	return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, request.Context().Err()
}

func TestAStallDelaysNoRequestAndShowsInAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		client, _ := NewClient("http://127.0.0.1/", 8*time.Second, stalling{began.Add(20 * time.Second), began.Add(30 * time.Second)})
		requests := client.Run(t.Context(), 1, Phase{20, 20 * time.Second}, Phase{60, 20 * time.Second})
		calm, stalled := Summarise(Between(requests, 0, 20*time.Second)), Summarise(Between(requests, 20*time.Second, 30*time.Second))
		if math.Abs(float64(calm.Requests)-400) > 60 || calm.Failed != 0 || calm.P99 != 10 {
			t.Errorf("before the stall: %+v", calm)
		}
		if math.Abs(float64(stalled.Requests)-600) > 75 || math.Abs(float64(stalled.Failed)-120) > 35 || math.Abs(stalled.Median-5000) > 500 || stalled.P99 != 8000 {
			t.Errorf("in the stall: %+v", stalled)
		}
		if took, recovered := Recovery(requests, 25*time.Second, 20*time.Millisecond); !recovered || (took-5*time.Second).Abs() > 200*time.Millisecond {
			t.Errorf("it recovers after %v, %t", took, recovered)
		}
	})
}

func TestOnlyWebAddressesAreTaken(t *testing.T) {
	for _, address := range []string{"", "127.0.0.1:80", "file:///etc/passwd", "http://", "http://a b/"} {
		if _, err := NewClient(address, time.Second, nil); err == nil {
			t.Errorf("%q is taken", address)
		}
	}
}
