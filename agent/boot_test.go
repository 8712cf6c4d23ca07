package agent_test

import (
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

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
