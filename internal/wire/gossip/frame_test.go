package gossip

import (
	"bytes"
	"strings"
	"testing"
	"time"
)

func FuzzParseFrame(f *testing.F) {
	f.Add(frame{kindReport, time.Second, "a1", "c1", []byte("report")}.encode())
	f.Add(frame{kindReceipt, 0, strings.Repeat("n", maxName), "a1", nil}.encode())
	f.Add([]byte{frameVersion, 1, 0, 0, 0, 0, 255})
	f.Fuzz(func(t *testing.T, data []byte) {
		if parsed, err := parseFrame(data); err == nil && !bytes.Equal(parsed.encode(), data) {
			t.Errorf("%x came back as %x", data, parsed.encode())
		}
	})
}

func TestFrameKeepsItsFields(t *testing.T) {
	got, err := parseFrame(frame{kindReport, 1500 * time.Millisecond, "a1", "c1", []byte("report")}.encode())
	if err != nil || got.delay != 1500*time.Millisecond || got.origin != "a1" || got.target != "c1" || string(got.payload) != "report" {
		t.Errorf("got %+v, %v", got, err)
	}
}
