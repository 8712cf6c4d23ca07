package planreport

import (
	"bufio"
	"bytes"
	"encoding/json"
	"testing"
)

func FuzzValuesAreWrittenAsByMarshal(f *testing.F) {
	f.Add("web-1", 0.25)
	f.Add("<a \"b\">\x1b\\é\xff", 1e-7)
	f.Add("", 1e21)
	f.Fuzz(func(t *testing.T, text string, number float64) {
		var got bytes.Buffer
		s := &stream{out: bufio.NewWriter(&got)}
		s.text("[", text)
		s.float(",", number)
		s.raw("]")
		_ = s.out.Flush()
		want, err := json.Marshal([]any{text, number})
		if (err == nil) != (s.err == nil) || err == nil && got.String() != string(want) {
			t.Errorf("got %s, %v; want %s, %v", &got, s.err, want, err)
		}
	})
}
