package agent_test

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl"
	"github.com/vcsched/vcsched/xenctl/sim"
)

func TestAGuestThatCompressesNeedsAndIsChargedFewerBytes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.replace(sim.Guest{Packed: 0.25})
		p.move.Allowance = gib + mib
		p.begin()
		wait(4 * time.Second)
		if sent := p.source.wantEnd("closed COPY_NONE", ""); sent.Bytes/mib != 1024 || (sent.Bytes+sent.Saved)/mib != 4096 {
			t.Errorf("the source says %v", sent)
		}
	})
}

func TestMigrationMovesTheGuestWithWhatIsKnownOfIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.move.Allowance = 4*gib + mib
		wait(time.Minute)
		p.begin()
		wait(4 * time.Second)
		sent, received := p.source.wantEnd("closed COPY_NONE", ""), p.target.wantEnd("closed COPY_LIVE ran", "")
		if sent.Bytes/mib != 4096 || received.Bytes != sent.Bytes {
			t.Errorf("sent %d bytes and received %d", sent.Bytes, received.Bytes)
		}
		p.source.wantGuests("")
		p.target.wantGuests("web:running")
		if vms := p.target.Report().Vms; len(vms) != 1 || vms[0].SmoothedNeed < 0.4 || vms[0].SmoothedNeed > 0.6 {
			t.Errorf("the report that tells of the arrival lists %v", vms)
		}
		p.target.direct(func(d *pb.Directive) { d.Migrations = nil })
		if strings.Contains(string(p.target.disk.records), `"7"`) {
			t.Errorf("the migration is still on disk: %s", p.target.disk.records)
		}
	})
}

func TestTargetChecksAgain(t *testing.T) {
	for failure, spoil := range map[string]func(p *pair){
		"short of memory": func(p *pair) { p.target.boot(sim.Guest{Name: "big", Memory: 5 * gib}) },
		"of that UUID":    func(p *pair) { p.target.boot(sim.Guest{Name: "twin", UUID: web}) },
		`named "web"`:     func(p *pair) { p.target.boot(sim.Guest{Name: "web"}) },
	} {
		scenario(t, failure+" at first", func(t *testing.T) {
			p := newPair(t)
			spoil(p)
			p.enter(pb.Phase_PHASE_PREPARING)
			wait(15 * time.Second)
			p.target.wantEnd("closed COPY_NONE", failure)
		})
		scenario(t, failure+" once ready", func(t *testing.T) {
			p := newPair(t)
			p.enter(pb.Phase_PHASE_PREPARING)
			spoil(p)
			p.enter(pb.Phase_PHASE_COPYING)
			p.target.wantEnd("closed COPY_NONE", failure)
			p.source.wantEnd("closed COPY_LIVE", failure)
		})
	}
	scenario(t, "bridge", func(t *testing.T) {
		p := newPair(t)
		p.move.Bridges = []string{"dmz"}
		p.enter(pb.Phase_PHASE_PREPARING)
		p.target.wantEnd("closed COPY_NONE", `no bridge "dmz"`)
	})
	scenario(t, "another reservation", func(t *testing.T) {
		p := newPair(t)
		p.enter(pb.Phase_PHASE_PREPARING)
		second := proto.CloneOf(p.move)
		second.Id, second.VmUuid, second.VmName, second.Footprint = 8, "other", "other", 5*gib
		p.target.direct(func(d *pb.Directive) { d.Migrations = append(d.Migrations, second) })
		wait(15 * time.Second)
		p.target.wantEnd("closed COPY_NONE", "short of memory")
	})
	scenario(t, "a rebooting guest's memory", func(t *testing.T) {
		p := newPair(t)
		big := p.target.boot(sim.Guest{Name: "big", Memory: 5 * gib})
		wait(3 * time.Second)
		_ = p.target.xen.Reboot(big)
		p.enter(pb.Phase_PHASE_PREPARING)
		wait(15 * time.Second)
		p.target.wantEnd("closed COPY_NONE", "short of memory")
		p.target.wantGuests("big:running")
	})
	scenario(t, "the memory of a guest that reboots as soon as it starts", func(t *testing.T) {
		p := newPair(t)
		big := p.target.boot(sim.Guest{Name: "big", Memory: 5 * gib})
		_ = p.target.xen.Pause(t.Context(), big)
		wait(20 * time.Second)
		_ = p.target.xen.Reboot(big)
		p.enter(pb.Phase_PHASE_PREPARING)
		wait(15 * time.Second)
		p.target.wantEnd("closed COPY_NONE", "short of memory")
	})
	scenario(t, "the memory of a guest that reboots while xl hangs", func(t *testing.T) {
		p := newPair(t)
		big := p.target.boot(sim.Guest{Name: "big", Memory: 5 * gib})
		p.target.xen.hung.Store(true)
		wait(20 * time.Second)
		p.enter(pb.Phase_PHASE_PREPARING)
		_ = p.target.xen.Reboot(big)
		p.target.xen.hung.Store(false)
		wait(30 * time.Second)
		p.target.wantEnd("closed COPY_NONE", "short of memory")
	})
	scenario(t, "the memory of a guest that reboots while the agent restarts", func(t *testing.T) {
		p := newPair(t)
		big := p.target.boot(sim.Guest{Name: "big", Memory: 5 * gib})
		p.target.crash()
		_ = p.target.xen.Reboot(big)
		p.target.start()
		p.enter(pb.Phase_PHASE_PREPARING)
		wait(25 * time.Second)
		p.target.wantEnd("closed COPY_NONE", "short of memory")
		p.target.wantGuests("big:running")
	})
}

func TestAGuestThatHasOutgrownItsMoveStays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.move.Footprint = 3 * gib
		p.begin()
		p.source.wantEnd("closed COPY_LIVE", "has grown to 4GiB")
		p.target.wantGuests("")
	})
}

func TestOnlyTheCommittedSourceMaySend(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		const header = "vcsched migration 1\n\x00\x08\x00\x00\x00\x00\x00\x00\x00\x07"
		refused := func(peer, opening, want string) {
			t.Helper()
			conn := p.dial(peer)
			go func() { _, _ = io.WriteString(conn, opening) }()
			if answer, _ := io.ReadAll(conn); !strings.Contains(string(answer), want) {
				t.Errorf("%s was answered %q, want %q", peer, answer, want)
			}
		}
		refused("a", header, "no migration 7")
		p.enter(pb.Phase_PHASE_PREPARING)
		refused("c", header, `no migration 7 from "c"`)
		refused("a", "GET / HTTP/1.1\r\nHost: b\r\n\r\n", "the stream starts with")
		refused("a", "vcsched", "")
		p.enter(pb.Phase_PHASE_COPYING)
		refused("a", header, "does not await a stream")
		wait(5 * time.Second)
		p.target.wantGuests("web:running")
	})
}

func TestCutStreamLeavesTheGuestRunningAtHome(t *testing.T) {
	limit := func(p *pair, limits *pb.MigrationLimits) { p.source.next.Limits = limits }
	for failure, c := range map[string]struct{ before, during func(p *pair) }{
		"called the migration off": {during: func(p *pair) { p.enter(pb.Phase_PHASE_UNKNOWN, p.source) }},
		"deadline of 2s": {before: func(p *pair) {
			limit(p, &pb.MigrationLimits{Deadline: durationpb.New(2 * time.Second)})
		}},
		"the budget allows": {before: func(p *pair) { p.move.Allowance = 4*gib - 1 }},
		"idle for 3s": {before: func(p *pair) {
			limit(p, &pb.MigrationLimits{IdleTimeout: durationpb.New(3 * time.Second)})
			p.target.xen.receive = func(context.Context, io.ReadWriteCloser, func() error) error {
				time.Sleep(5 * time.Second)
				return io.EOF
			}
		}},
		"other host closed": {during: func(p *pair) { p.target.crash() }},
		"agent is stopping": {during: func(p *pair) { p.source.stop(); p.source.start() }},
		"agent restarted":   {during: func(p *pair) { p.source.crash(); p.source.start() }},
	} {
		scenario(t, failure, func(t *testing.T) {
			p := newPair(t)
			if c.before != nil {
				c.before(p)
			}
			p.begin()
			if c.during != nil {
				c.during(p)
			}
			wait(10 * time.Second)
			if sent := p.source.wantEnd("closed COPY_LIVE", failure).Bytes; p.move.Allowance > 0 && sent > p.move.Allowance {
				t.Errorf("sent %d bytes", sent)
			}
			p.source.wantGuests("web:running")
			p.target.wantGuests("")
		})
	}
}

func TestBandwidthLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		limits := &pb.MigrationLimits{Bandwidth: gib / 16, IdleTimeout: durationpb.New(time.Second)}
		p.source.next.Limits, p.target.next.Limits = limits, limits
		p.begin()
		wait(62 * time.Second)
		p.target.wantGuests("web--incoming:paused")
		wait(3 * time.Second)
		p.target.wantGuests("web:running")
		// The minute in which its copy here was paused is no part of its use.
		for second := range 8 {
			if vms := p.target.Report().Vms; len(vms) != 1 || vms[0].Use < 0.4 {
				t.Errorf("%d s after a guest that uses 0.5 cores has arrived, the report lists %v", second, vms)
			}
			wait(time.Second)
		}
	})
}

func TestCutWaitsForTheHandover(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.target.xen.aroundGate = func(release func() error) error {
			time.Sleep(3 * time.Second)
			return release()
		}
		p.begin()
		wait(4 * time.Second)
		p.source.wantGuests("web--migratedaway:suspended")
		p.target.stop()
		wait(time.Second)
		p.source.wantGuests("")
		p.target.wantGuests("web:running")
	})
}

// strand runs a migration whose target acts out a fault at its gate.
func strand(t *testing.T, fault func(p *pair, release func() error) error) *pair {
	p := newPair(t)
	p.target.xen.aroundGate = func(release func() error) error { return fault(p, release) }
	p.begin()
	wait(5 * time.Second)
	p.source.wantGuests("web--migratedaway:suspended")
	p.source.wantEnd("closed COPY_SUSPENDED", "undefined")
	return p
}

func shutGate(*pair, func() error) error { return io.EOF }

func TestStrandedSourceDoesAsTheLogSays(t *testing.T) {
	for phase, left := range map[pb.Phase]string{
		pb.Phase_PHASE_UNKNOWN:      "web--migratedaway:suspended",
		pb.Phase_PHASE_ROLLING_BACK: "web:running",
		pb.Phase_PHASE_FINISHING:    "",
	} {
		scenario(t, phase.String(), func(t *testing.T) {
			p := strand(t, shutGate)
			p.enter(phase)
			wait(time.Hour / 10)
			p.source.wantGuests(left)
		})
	}
	scenario(t, "beside a copy that came by hand", func(t *testing.T) {
		p := strand(t, shutGate)
		p.source.boot(sim.Guest{Name: "back", UUID: web, Memory: gib})
		p.enter(pb.Phase_PHASE_ROLLING_BACK)
		wait(time.Minute)
		p.source.wantGuests("web--migratedaway:suspended back:running")
		p.source.wantProblem("is not resumed")
	})
	scenario(t, "with its records lost", func(t *testing.T) {
		p := strand(t, shutGate)
		p.source.crash()
		p.source.disk.records = nil
		p.source.start()
		p.enter(pb.Phase_PHASE_ROLLING_BACK)
		p.source.wantGuests("web:running")
	})
}

func TestGateStaysShutUnlessItIsOnDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := strand(t, func(p *pair, release func() error) error {
			p.target.disk.setBroken(true)
			return release()
		})
		p.target.wantGuests("")
		p.target.wantEnd("closed COPY_NONE", "no space left")
		p.target.wantProblem("no space left")
	})
}

func TestTargetThatCannotProveItSaysItMayHaveRun(t *testing.T) {
	scenario(t, "released and gone", func(t *testing.T) {
		p := strand(t, func(_ *pair, release func() error) error { return errors.Join(release(), io.EOF) })
		p.target.crash()
		p.target.start().wantEnd("closed COPY_UNSPECIFIED ran", "EOF")
		wait(15 * time.Second)
		p.target.wantEnd("closed COPY_NONE ran", "EOF")
	})
	scenario(t, "between the lives of a reboot", func(t *testing.T) {
		p := strand(t, func(_ *pair, release func() error) error { return errors.Join(release(), io.EOF) })
		id := p.target.boot(sim.Guest{Name: "web", UUID: web, Memory: gib})
		wait(time.Minute)
		_ = p.target.xen.Reboot(id)
		wait(1500 * time.Millisecond)
		p.target.wantGuests("")
		p.target.wantEnd("closed COPY_UNSPECIFIED ran", "EOF")
		wait(3 * time.Second)
		p.target.wantEnd("closed COPY_LIVE ran", "EOF")
	})
	scenario(t, "records lost", func(t *testing.T) {
		p := strand(t, shutGate)
		p.target.crash()
		p.target.disk.records = nil
		p.target.start()
		p.enter(pb.Phase_PHASE_UNKNOWN)
		wait(15 * time.Second)
		p.target.wantEnd("closed COPY_NONE ran", "restarted")
	})
}

func TestTargetSettlesWhatAKilledReceiverLeft(t *testing.T) {
	for name, c := range map[string]struct {
		released    bool
		guests, end string
	}{
		"web--incoming": {true, "", "closed COPY_NONE"},
		"web":           {true, "web:running", "closed COPY_LIVE ran"},
		"half-built":    {false, "", "closed COPY_NONE"},
	} {
		scenario(t, name, func(t *testing.T) {
			p := newPair(t)
			p.target.xen.receive = func(ctx context.Context, _ io.ReadWriteCloser, release func() error) error {
				_, err := p.target.xen.machine.Create(ctx, xenctl.Definition{Text: name + " " + web + " 4"})
				if c.released {
					err = errors.Join(err, release())
				}
				return errors.Join(err, errors.New("killed"))
			}
			p.begin()
			wait(15 * time.Second)
			p.target.wantGuests(c.guests)
			p.target.wantEnd(c.end, "killed")
		})
	}
}

func TestLateNewsJustCloses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.enter(pb.Phase_PHASE_UNKNOWN)
		p.source.wantEnd("closed COPY_LIVE", "called the migration off")
		p.target.wantEnd("closed COPY_NONE", "called the migration off")
	})
}

func TestCopySuspendedByHandIsNeverResumed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		p.begin()
		p.enter(pb.Phase_PHASE_UNKNOWN)
		near, far := net.Pipe()
		go func() { _ = p.source.xen.Send(t.Context(), p.guest, near) }()
		_ = sim.New(sim.Config{}).Receive(t.Context(), xenctl.XL, far, xenctl.Gate{Release: func() error { return io.EOF }})
		p.enter(pb.Phase_PHASE_ROLLING_BACK)
		if got := p.source.xen.Guests()[0].State; got != xenctl.Suspended {
			t.Errorf("the copy is in state %d", got)
		}
	})
}
