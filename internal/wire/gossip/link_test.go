package gossip

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"testing"
	"time"
)

func sealedFrame(t testing.TB, key []byte, cluster string, frame []byte) []byte {
	data, err := seal(binary.BigEndian.AppendUint32(nil, uint32(sealOverhead+len(frame))), key, cluster, frame)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestALinkTakesOnlyFramesOfItsCluster(t *testing.T) {
	w := newNetwork(t)
	controller := w.start(Config{Name: "c1"})
	report := frame{kindReport, 0, "a1", "c1", []byte("payroll")}.encode()
	ours := sealedFrame(t, oldKey, t.Name(), report)
	if bytes.Contains(ours, []byte("payroll")) {
		t.Error("the report is in the clear")
	}
	for name, bad := range map[string][]byte{
		"another key":     sealedFrame(t, newKey, t.Name(), report),
		"another cluster": sealedFrame(t, oldKey, "theirs", report),
		"too long":        binary.BigEndian.AppendUint32(nil, maxSealed+1),
		"too short":       {0, 0, 0, 1, 0},
	} {
		conn, err := net.Dial("tcp", controller.Address())
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		_, _ = conn.Write(bytes.Join([][]byte{{linkMark}, ours, ours, bad}, nil))
		if answers, err := io.ReadAll(conn); len(answers) != 2 || err != nil {
			t.Errorf("%s: %d frames were answered: %v", name, len(answers), err)
		}
		conn.Close()
	}
	if stats := controller.Stats(); stats.Received != 8 || stats.Rejected != 4 {
		t.Errorf("%+v", stats)
	}
}

// Hosts that are still to be upgraded send their reports so, and would be taken for dead if these were lost.
func TestAControllerTakesReportsFromMemberlistToo(t *testing.T) {
	w := newNetwork(t)
	nodes := w.cluster("c1", "a1")
	controller, _ := nodes[1].roster.member("c1")
	w.until("the report arrives", func() bool {
		_ = nodes[1].list.SendReliable(controller.node(), frame{kindReport, 0, "a1", "c1", []byte("report")}.encode())
		return nodes[0].Stats().Received > 0
	})
}

func FuzzReadSealed(f *testing.F) {
	f.Add(sealedFrame(f, oldKey, "ours", []byte("frame")))
	f.Add([]byte{0, 16, 0, 0, 1})
	f.Fuzz(func(t *testing.T, data []byte) {
		keys := func() [][]byte { return [][]byte{newKey, oldKey} }
		if got, err := readSealed(bytes.NewReader(data), "ours", keys); err == nil && string(got) != "frame" {
			t.Errorf("%q was forged", got)
		}
		if got, err := readSealed(bytes.NewReader(sealedFrame(t, oldKey, "ours", data)), "ours", keys); err != nil || !bytes.Equal(got, data) {
			t.Errorf("%x came back as %x: %v", data, got, err)
		}
	})
}
