package agent_test

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vcsched/vcsched/agent"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/xenctl/sim"
)

// xendomains is a host that has saved web, has db in /etc/xen/auto, and boots.
type xendomains struct {
	*node
	checked atomic.Bool
}

func rebooted(t *testing.T, plan *pb.BootPlan) *xendomains {
	x := &xendomains{node: newNode(t, "a")}
	x.xen.machine = sim.New(sim.Config{SavesGuests: true, MissingFiles: []string{"/boot/old"}, Parse: func(string) (sim.Guest, error) { return sim.Guest{Name: "db"}, nil }})
	x.boot(sim.Guest{Name: "web", UUID: web})
	x.xen.AddAutostart("10-first", "name = 'db' # it goes by this, not by the file's name")
	x.start().plan(plan)
	x.stop()
	x.xen.SaveGuests()
	x.xen.PowerCycle()
	x.config.OnBootChecked = func() { x.checked.Store(true) }
	x.start()
	return x
}

func (n *node) plan(plan *pb.BootPlan) { n.direct(func(d *pb.Directive) { d.Boot = plan }) }

func (x *xendomains) wantStarted(want string) {
	x.t.Helper()
	if !x.checked.Load() {
		x.t.Fatal("xendomains is still waiting")
	}
	x.xen.RunXendomains()
	x.wantGuests(want)
}

func TestXendomainsWaitsForTheCluster(t *testing.T) {
	restartable, task := &pb.BootPlan{Restartable: []string{"web"}}, &pb.BootPlan{Tasks: []string{web}}
	for name, test := range map[string]struct {
		before, after *pb.BootPlan
		want          string
	}{
		"nothing has happened":           {restartable, restartable, "web:running db:running"},
		"evicted":                        {restartable, &pb.BootPlan{Evicted: []string{"web"}}, "db:running"},
		"evicted under an earlier name":  {nil, &pb.BootPlan{Evicted: []string{"www", web}}, "db:running"},
		"taken over":                     {nil, &pb.BootPlan{TakenOver: []string{"db", "web"}}, "web:running"},
		"evicted, and handed back since": {nil, &pb.BootPlan{Evicted: []string{"db"}}, "web:running"},
		"a task that goes on":            {task, task, "web:running db:running"},
		"a task whose job has ended":     {task, &pb.BootPlan{}, "db:running"},
	} {
		scenario(t, name, func(t *testing.T) {
			x := rebooted(t, test.before)
			x.plan(&pb.BootPlan{Fenced: true, Tasks: test.before.GetTasks()})
			wait(30 * time.Second)
			if x.checked.Load() {
				t.Fatal("xendomains was let go on a fenced host")
			}
			x.plan(test.after)
			x.wantStarted(test.want)
		})
	}
	scenario(t, "no answer", func(t *testing.T) {
		x := rebooted(t, restartable)
		wait(time.Minute + time.Second)
		x.wantStarted("db:running")
	})
}

// images lists where the saved images are.
func (x *xendomains) images() (paths []string) {
	boot, _ := x.xen.Boot(x.t.Context())
	for _, file := range boot.Autostarts {
		if file.Saved {
			paths = append(paths, file.Path)
		}
	}
	return paths
}

func (x *xendomains) wantImages(want ...string) {
	x.t.Helper()
	if got := x.images(); !slices.Equal(got, want) {
		x.t.Fatalf("the images are %q, want %q", got, want)
	}
}

const heldImage, asideImage = "/var/lib/xen/save.vcsched-held/web", "/var/lib/xen/save.vcsched/web"

func TestAHeldImageWaitsForTheClustersWord(t *testing.T) {
	restartable := &pb.BootPlan{Restartable: []string{web}}
	held := func(t *testing.T, before *pb.BootPlan) *xendomains {
		x := rebooted(t, before)
		wait(10 * time.Minute)
		x.wantStarted("db:running")
		x.wantImages(heldImage)
		return x
	}
	scenario(t, "and is restored", func(t *testing.T) {
		x := held(t, restartable)
		x.plan(restartable)
		x.wantImages(heldImage)
		x.plan(&pb.BootPlan{Restore: []string{web}})
		x.wantGuests("db:running web:running")
		x.wantImages()
	})
	scenario(t, "which must be new", func(t *testing.T) {
		held(t, &pb.BootPlan{Restartable: []string{web}, Restore: []string{web}, Discard: []string{web}})
	})
	scenario(t, "and is deleted", func(t *testing.T) {
		x := held(t, restartable)
		x.plan(&pb.BootPlan{Evicted: []string{web}})
		x.wantImages(asideImage)
		x.plan(&pb.BootPlan{Restore: []string{web}})
		x.wantImages(asideImage)
		x.plan(&pb.BootPlan{Discard: []string{web}})
		x.wantImages()
		x.wantGuests("db:running")
	})
	scenario(t, "unless its guest has been created afresh", func(t *testing.T) {
		x := held(t, restartable)
		x.boot(sim.Guest{Name: "web"})
		x.plan(&pb.BootPlan{Restore: []string{web}})
		x.wantImages(asideImage)
	})
}

func TestWithNoAgentImagesAreHeldBackFromItsRecords(t *testing.T) {
	for name, test := range map[string]struct {
		plan *pb.BootPlan
		lost bool
		want string
	}{
		"a restartable VM": {&pb.BootPlan{Restartable: []string{"web"}}, false, "other:running"},
		"a task":           {&pb.BootPlan{Tasks: []string{web}}, false, "other:running"},
		"any other guest":  {&pb.BootPlan{Files: []string{"/boot/new"}}, false, "web:running other:running"},
		"with no records":  {&pb.BootPlan{}, true, ""},
	} {
		scenario(t, name, func(t *testing.T) {
			n := onDisk(t, sim.Config{SavesGuests: true})
			n.boot(sim.Guest{Name: "web", UUID: web})
			n.boot(sim.Guest{Name: "other"})
			n.start().plan(test.plan)
			if _, err := agent.HoldBack(t.Context(), n.xen, n.config.Dir); !errors.Is(err, agent.ErrRunning) {
				t.Errorf("beside an agent: %v", err)
			}
			n.stop()
			n.xen.SaveGuests()
			n.xen.PowerCycle()
			if test.lost {
				n.config.Dir = t.TempDir()
			}
			if _, err := agent.HoldBack(t.Context(), n.xen, n.config.Dir); err != nil {
				t.Fatal(err)
			}
			n.xen.RunXendomains()
			n.wantGuests(test.want)
		})
	}
}

// onDisk is a node whose records are in a directory.
func onDisk(t *testing.T, config sim.Config) *node {
	n := newNode(t, "a")
	n.xen.machine, n.config.Dir, n.config.Store = sim.New(config), t.TempDir(), nil
	return n
}

func TestRemovalHandsBackTheGuestsThatRunHere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := onDisk(t, sim.Config{Parse: func(config string) (sim.Guest, error) { return sim.Guest{Name: strings.Split(config, "'")[1]}, nil }})
		n.xen.AddAutostart("db", "name = 'db'")
		n.xen.AddAutostart("left", "name = 'left'")
		n.boot(sim.Guest{Name: "db"})
		n.boot(sim.Guest{Name: "came"})
		n.start().plan(&pb.BootPlan{TakenOver: []string{"db", "left"}, Autostart: []string{"came", "db"}})
		n.stop()
		told, err := agent.HandBack(t.Context(), n.xen, n.config.Dir)
		if err != nil || len(told) != 3 || !strings.Contains(told[1], "Nothing will start left") || !strings.Contains(told[2], "Nothing will start came") {
			t.Errorf("it tells %q, %v", told, err)
		}
		n.xen.PowerCycle()
		n.xen.RunXendomains()
		n.wantGuests("db:running")
	})
}

func TestAFileIsToldOfAndGoesBackOnlyBesideItsGuest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := rebooted(t, nil)
		file := func() *pb.Autostart { return x.Report().Boot.Autostarts[0] }
		if file().Name != "db" || file().Config != "" {
			t.Errorf("unasked, it tells %v", file())
		}
		x.plan(&pb.BootPlan{Wanted: []string{"db"}, Files: []string{"/boot/new", "/boot/old"}})
		if missing := x.Report().Facts.MissingFiles; file().Config != "name = \"db\"\n" || !slices.Equal(missing, []string{"/boot/old"}) {
			t.Errorf("asked, it tells %v and lacks %q", file(), missing)
		}
		x.plan(&pb.BootPlan{TakenOver: []string{"db"}})
		x.plan(&pb.BootPlan{})
		wait(time.Minute)
		if !file().Aside {
			t.Error("it went back while its guest may run elsewhere")
		}
		x.boot(sim.Guest{Name: "db"})
		wait(time.Minute)
		if file().Aside {
			t.Error("it has not gone back")
		}
	})
}

func TestAFileDoesNotGoBackUntilTheClusterHasEndedItsGuestsMove(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPair(t)
		aside := func() bool { return p.source.Report().Boot.Autostarts[0].Aside }
		p.source.xen.AddAutostart("web.cfg", "name = 'web'")
		p.source.plan(&pb.BootPlan{TakenOver: []string{"web"}})
		p.enter(pb.Phase_PHASE_PREPARING)
		p.source.plan(&pb.BootPlan{})
		if wait(20 * time.Second); !aside() {
			t.Error("it went back during the move")
		}
		p.enter(pb.Phase_PHASE_ROLLING_BACK)
		if wait(time.Minute); !aside() {
			t.Error("it went back before the cluster knew where the guest is")
		}
		p.source.direct(func(d *pb.Directive) { d.Migrations = nil })
		if wait(time.Second); aside() {
			t.Error("it has not gone back, though the guest stays")
		}
	})
}
