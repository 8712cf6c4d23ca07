//go:build xen

package lab_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/lab"
)

// move is a migration that a test holds at a chosen point.
type move struct {
	*cluster
	t              *testing.T
	guest          string
	source, target *lab.Host
}

const senderPID = "$(pgrep -f '^[^ ]*xl migrate -s')"

// Each point leads a move there, and returns what lets it go on.
var points = []struct {
	name  string
	reach func(m move) (proceed func())
}{
	{"Copying", func(m move) func() {
		m.awaitCopy(m.target, m.guest+"--incoming")
		if _, err := os.Stat(m.gate("reached")); err == nil {
			m.t.Fatal("the copy ended before the fault could strike")
		}
		return func() {}
	}},
	// The guest is suspended and the target has all of it, but the source does not know.
	{"Copied", func(m move) func() {
		m.awaitCopied()
		return func() {}
	}},
	// The source is past the point of no return, but its permission has yet to be sent.
	{"PermissionUnsent", func(m move) func() {
		m.awaitCopied()
		on(m.t, m.source, "kill -STOP "+senderPID)
		m.open("ready")
		time.Sleep(5 * time.Second) // nothing shows when the request has crossed
		return func() { on(m.t, m.source, "kill -CONT "+senderPID) }
	}},
	// The target has the permission, but has yet to act on it.
	{"PermissionHeard", func(m move) func() {
		m.awaitCopied()
		m.open("ready")
		m.awaitCopy(m.source, m.guest+"--migratedaway")
		time.Sleep(3 * time.Second)
		return func() {}
	}},
}

// Each fault strikes, and returns what heals it.
var faults = []struct {
	name   string
	strike func(m move) (heal func())
}{
	{"CutLink", func(m move) func() {
		must(m.t, m.target.Cut())
		return func() {
			eventually(m.t, "the sender to give up", func() error {
				_, err := m.source.Run(m.t.Context(), "[ -z \""+senderPID+"\" ]")
				return err
			})
			must(m.t, m.target.Mend())
		}
	}},
	{"KillSource", func(m move) func() { return m.killAgent(m.source) }},
	{"KillTarget", func(m move) func() { return m.killAgent(m.target) }},
	{"KillLeader", func(m move) func() {
		leader := m.status(m.t).Leader
		m.killController(leader)
		return func() {
			m.awaitRounds(m.t, 1)
			m.startController(m.t, leader)
		}
	}},
}

func TestFaults(t *testing.T) {
	l := boot(t, lab.Options{})
	must(t, exec.Command("cp", "testdata/gated-xl", filepath.Join(l.Share, "bin")).Run())
	c := startCluster(t, l, dozing+" --xl /mnt/bin/gated-xl")
	c.run(t, "set", "mode=caps", "idle_timeout=45s")

	try := func(t *testing.T, guest lab.Guest, reach, strike func(move) func()) {
		if _, err := onlyCopy(t, l, guest.Name); err != nil {
			must(t, l.Hosts[0].StartGuests(t.Context(), guest))
		}
		m := newMove(t, c, guest.Name)
		proceed := reach(m)
		heal := strike(m)
		proceed()
		m.open("ready")
		m.open("run")
		heal()
		m.judge()
	}
	for _, point := range points {
		for _, fault := range faults {
			if !t.Run(point.name+"/"+fault.name, func(t *testing.T) {
				try(t, lab.Guest{Name: "tiny", Work: lab.Steady(0.02)}, point.reach, fault.strike)
			}) {
				return
			}
		}
	}

	// A real kernel must find its devices as it left them when it is resumed.
	t.Run("Linux", func(t *testing.T) {
		eachHost(t, l, func(h *lab.Host) error { return h.DestroyGuests(t.Context()) })
		guest := lab.Guest{Name: "linux", Linux: true, Address: "192.0.2.101", Work: lab.Steady(0.02)}
		try(t, guest, points[2].reach, faults[1].strike)
		on(t, l.Hosts[1], "busybox ping -c 1 -w 60 "+guest.Address)
	})
}

func newMove(t *testing.T, c *cluster, guest string) move {
	m := move{c, t, guest, c.Hosts[0], c.Hosts[1]}
	if _, here := guests(t, m.source)[guest]; !here {
		m.source, m.target = m.target, m.source
	}
	must(t, os.RemoveAll(m.gate("")))
	must(t, os.Mkdir(m.gate(""), 0o755))
	c.retry(t, "vm", "migrate", guest, m.target.Name, "--no-wait")
	return m
}

func (m move) gate(name string) string { return filepath.Join(m.Share, "gate", name) }
func (m move) open(gate string)        { must(m.t, os.WriteFile(m.gate(gate), nil, 0o644)) }

func (m move) awaitCopied() {
	eventually(m.t, "the copy to end", func() error { _, err := os.Stat(m.gate("reached")); return err })
}

func (m move) awaitCopy(h *lab.Host, name string) {
	eventually(m.t, name, func() error {
		found := guests(m.t, h)
		return expect(found[name] != "", "%s has %v", h.Name, found)
	})
}

func (m move) killAgent(h *lab.Host) (restart func()) {
	must(m.t, m.agents[h].Stop(m.t.Context(), "KILL"))
	return func() { m.startAgent(m.t, h) }
}

// awaitSettled returns the host of the guest's one copy.
func (m move) awaitSettled() *lab.Host {
	t := m.t
	eventually(t, "the migration to be settled", func() error {
		s := m.status(t)
		return expect(len(s.Migrations) == 0 && s.StaleHosts == 0, "%v, with %d stale hosts", s.Migrations, s.StaleHosts)
	})
	home, err := onlyCopy(t, m.Lab, m.guest)
	must(t, err)
	expectOneLife(t, m.Lab, m.guest)
	t.Logf("%s was going from %s to %s, and runs on %s", m.guest, m.source.Name, m.target.Name, home.Name)
	return home
}

func (m move) judge() {
	t, home := m.t, m.awaitSettled()
	// Without its monitor, awake, the guest's next reboot would be its end.
	eventually(t, "one monitor in the lab", func() error {
		there, elsewhere := on(t, home, "ps -C xl -o state= || :"), ""
		for _, h := range m.Hosts {
			if h != home {
				elsewhere += on(t, h, "ps -C xl -o state= || :")
			}
		}
		return expect(strings.TrimSpace(there) == "S" && elsewhere == "", "xl is in the states %q there and %q elsewhere", there, elsewhere)
	})
}
