package top

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vcsched/vcsched/internal/format/units"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func examplePicture() *Picture {
	return &Picture{
		overview: &pb.Overview{
			Leader: "c1", Controllers: []*pb.Controller{{Reachable: true}, {Reachable: true}, {}},
			Settings: &pb.Settings{Mode: pb.Mode_MODE_OBSERVE.Enum(), Budget: new(int64(8 * units.GiB)), BudgetWindow: durationpb.New(time.Hour)},
			MinYield: 0.5, AvgYield: 0.75, Bound: 1, BudgetLeft: 6 * units.GiB, Hosts: 2, Vms: 2, StarvedVms: 1,
			Redundancy: &pb.Redundancy{Holds: true},
			LastRound: &pb.Round{
				AdviceId: "a", MinYieldBefore: 0.5, MinYieldAfter: 1, Bytes: units.GiB,
				Moves: []*pb.Move{{VmName: "web", Source: "h2", Target: "h1", Bytes: units.GiB, Reason: "h2 is overloaded"}},
			},
		},
		hosts: []*pb.Host{
			{Name: "h1", State: pb.HostState_HOST_STATE_UP, Vms: 1, Need: 1, MinYield: 1, Load: &pb.HostLoad{Cpu: 4}, Memory: 8 * units.GiB, MemoryUsed: units.GiB},
			{Name: "h2", State: pb.HostState_HOST_STATE_CORDONED, Vms: 1, Need: 2, MinYield: 0.5, Load: &pb.HostLoad{Cpu: 1}, Memory: 8 * units.GiB, MemoryUsed: units.GiB},
		},
		vms: []*pb.VM{
			{Name: "web", Host: "h2", Yield: 0.5, Report: &pb.VMReport{Need: 2, Use: 1, Cap: 100, Memory: units.GiB}},
			{Name: "db\x1b[2J\n", Host: "h1", Yield: 1, Report: &pb.VMReport{Need: 1, Use: 1, Memory: units.GiB}},
		},
		trend: []float32{-1, 1, 0.75, 0.5},
	}
}

func TestPrint(t *testing.T) {
	const want = `Short of CPU: 1 of 2 VMs
Yield   min 0.50  avg 0.75  bound 1.00  █     ▆     ▅
Mode    observe; budget 6GiB left of 8GiB in any 1h
Health  controllers 2/3, c1 leads; agents 2/2; N+1 holds
Doing   advising moves of 1GiB, for a planned minimum yield of 1.00 instead of 0.50

HOST  STATE     VMS  YIELD  LOAD           NEED/CORES  MEMORY
h2    cordoned  1    0.50   ████████████+  2.00/1.00   1GiB/8GiB
h1    up        1    1.00   ███░░░░░░░░░   1.00/4.00   1GiB/8GiB

VM           HOST  YIELD  NEED  USE   CAP   MEMORY  JOB
web          h2    0.50   2.00  1.00  1.00  1GiB    -
db\x1b[2J\n  h1    1.00   1.00  1.00  -     1GiB    -

MOVE  FROM  TO  STATE    BYTES  WHY
web   h2    h1  advised  1GiB   h2 is overloaded
`
	var got strings.Builder
	if err := examplePicture().Print(&got); err != nil || got.String() != want {
		t.Errorf("error %v, got\n%s", err, &got)
	}
}

func TestJSONHasEveryList(t *testing.T) {
	text, err := json.Marshal(examplePicture())
	for _, want := range []string{`"min_yield":0.5`, `"jobs":[]`, `"name":"web"`} {
		if !strings.Contains(string(text), want) {
			t.Errorf("no %s in %s (error %v)", want, text, err)
		}
	}
}

var cursorMove = regexp.MustCompile("\x1b\\[\\d+H")

func TestFrameFillsAnyWindowExactly(t *testing.T) {
	picture := examplePicture()
	for i := range 1000 {
		picture.hosts = append(picture.hosts, &pb.Host{Name: fmt.Sprint("host", i)})
	}
	for _, section := range []byte("ahe") {
		for height := 1; height < 50; height++ {
			width := 3 * height
			rows := cursorMove.Split(screen{picture: picture, section: section}.frame(width, height, picture.time), -1)[1:]
			if len(rows) != height {
				t.Fatalf("%d rows in a window of %d", len(rows), height)
			}
			for _, row := range rows {
				if utf8.RuneCountInString(row) != width || strings.ContainsAny(row, "\x1b\n") {
					t.Fatalf("without colour, in %d columns: %q", width, row)
				}
			}
		}
	}
}

func TestFrameShows(t *testing.T) {
	p := examplePicture()
	for _, test := range []struct {
		screen     screen
		age        time.Duration
		has, lacks string
	}{
		{screen{picture: p, colour: true}, 0, "\x1b[33mweb", "STALE"},
		{screen{picture: p, section: 'v'}, 0, "NEED  USE", "NEED/CORES"},
		{screen{picture: p, err: errors.New("no leader")}, 3 * time.Second, "STALE for 3s, trying again: no leader", "q quit"},
		{screen{picture: p, interval: time.Second}, time.Minute, "STALE for 1m", "q quit"},
	} {
		if frame := test.screen.frame(80, 24, p.time.Add(test.age)); !strings.Contains(frame, test.has) || strings.Contains(frame, test.lacks) {
			t.Errorf("want %q and no %q in %q", test.has, test.lacks, frame)
		}
	}
}

func TestScrolling(t *testing.T) {
	p := &Picture{overview: &pb.Overview{}}
	for i := range 50 {
		p.vms = append(p.vms, &pb.VM{Name: fmt.Sprintf("vm%02d", i)})
	}
	s := screen{picture: p}
	for _, step := range [][3]string{
		{"v", "vm00", "vm20"}, {"\x1b[B\x1bOBx", "(3-", "vm01"}, {"\x1b[F", "vm49", "vm20"}, {"\x1b[B\x1b[B\x1b[A", "vm48", "vm49"}, {"\x1b[H\x1b[A", "vm00", "(1-"},
	} {
		for _, key := range oneKey.FindAllString(step[0], -1) {
			s.press(key, 24)
		}
		if frame := s.frame(100, 24, p.time); s.section != 'v' || !strings.Contains(frame, step[1]) || strings.Contains(frame, step[2]) {
			t.Errorf("after %q the screen should have %q and not %q:\n%s", step[0], step[1], step[2], frame)
		}
	}
}
