//go:build ui

package clienttest

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/internal/format/settingtext"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// entry is what is typed into one field. Its pairs are a text, and then the value that the API
// must show for it, or the words of its refusal. Each # in them becomes a number that is new.
type entry struct {
	field string
	// key is the field's name in the API's answer, if that is another.
	key              string
	good, odd, wrong []string
}

// form is a dialog, with an entry for each field that takes text.
type form struct {
	name, route, selector, button string
	// given fills the fields that must not be empty.
	given []string
	// saved returns what the cluster has, given the dialog's name field. If the dialog makes something, it
	// returns nil while that is missing, and otherwise clears the way for the next.
	saved   func(t *testing.T, name string) proto.Message
	entries []entry
}

func pairs(texts ...string) []string { return texts }

// shown is a field of a message as the API writes it.
func shown(t *testing.T, message proto.Message, key string) string {
	if message == nil || !message.ProtoReflect().IsValid() {
		return "nothing"
	}
	var fields map[string]any
	must(t, json.Unmarshal(ok(protojson.MarshalOptions{UseProtoNames: true, EmitDefaultValues: true}.Marshal(message))(t), &fields))
	return fmt.Sprint(fields[key])
}

func settingEntries() (all []entry) {
	each := func(like entry, names ...string) {
		for _, like.key = range names {
			like.field = "value"
			all = append(all, like)
		}
	}
	each(entry{good: pairs("500MiB", "524288000", "0", "0"), odd: pairs(" 1.5 gib ", "1610612736", "Unlimited", "-1"), wrong: pairs("off", "0 forbids", "", "not a size", "8Gb", "bits", "-1", "")}, "budget")
	each(entry{good: pairs("100MB/s", "100000000"), odd: pairs("1Gb/s", "125000000", "unlimited", "0"), wrong: pairs("10mb/s", "bits or bytes")}, "bandwidth")
	each(entry{good: pairs("30m", "1800s"), odd: pairs(".5", "0.500s", "1.5 d", "129600s"), wrong: pairs("1,5", "comma", "-3", "", "99d", "31 days")}, "hold_time")
	each(entry{good: pairs("30m", "1800s"), odd: pairs(" 90 ", "90s"), wrong: pairs("soon", "")},
		"budget_window", "round_interval", "cooldown", "smoothing", "migration_deadline", "idle_timeout", "stale_after", "fence_after", "standby_after")
	each(entry{good: pairs("0.25", "0.25"), odd: pairs(".5", "0.5"), wrong: pairs("1,5", "comma", "11", "must be from")}, "min_gain", "headroom", "yield_floor")
	each(entry{good: pairs("2", "2"), odd: pairs("03", "3"), wrong: pairs("2.5", "whole number")}, "max_moves_per_round", "max_moves_per_host", "max_moves_per_cluster", "spare_hosts")
	each(entry{good: pairs("mcb8", "mcb8"), odd: pairs(" AUTO", "auto"), wrong: pairs("mcb9", "did you mean")}, "algorithm")
	each(entry{good: pairs("/a, /b", "map[paths:[/a /b]]"), odd: pairs(",/my disks,", "map[paths:[/my disks]]", "", "map[paths:[]]"), wrong: pairs("srv", "absolute")}, "shared_disks")
	each(entry{good: pairs("true", "true", "false", "false")}, "strict", "n_plus_one", "n_plus_one_zones", "move_libvirt", "move_drbd")
	each(entry{good: pairs("equal", "SHARING_EQUAL")}, "sharing")
	each(entry{good: pairs("advise", "POWER_ADVISE")}, "power")
	return all
}

func forms(api vcschedv1connect.ClusterServiceClient, maintenance vcschedv1connect.MaintenanceServiceClient) []form {
	vm := func(t *testing.T, name string) *pb.VM {
		response, _ := api.GetVM(t.Context(), &pb.GetVMRequest{Vm: name})
		return response.GetVm()
	}
	job := func(t *testing.T, name string) *pb.Job {
		response, _ := api.GetJob(t.Context(), &pb.GetJobRequest{Name: name})
		return response.GetDetail().GetJob()
	}
	web := func(t *testing.T, _ string) proto.Message { return vm(t, "web") }
	named := entry{field: "name", good: pairs("a#", "a#"), odd: pairs(" A.b_# ", "A.b_#"), wrong: pairs("a b#", "cannot name", "<i>#", "cannot name")}
	tags := entry{field: "tags", good: pairs("prod, web", "[prod web]"), odd: pairs(" SSD  gpu,", "[gpu ssd]"), wrong: pairs("a/b", "")}
	host := entry{field: "host", good: pairs("h3", "h3"), odd: pairs(" h4 ", "h4"), wrong: pairs("h9", "h9")}
	cores := func(field, tooMany string) entry {
		return entry{field: field, good: pairs("1.5", "1.5"), odd: pairs(" .5", "0.5"), wrong: pairs("0,5", "comma", "-1", "", "NaN", "", "500", tooMany)}
	}
	tasks := entry{field: "tasks", good: pairs("2", "2"), odd: pairs(" 03", "3"), wrong: pairs("1,0", "comma", "1.5", "whole number", "0", "")}

	return []form{
		{name: "class", route: "vms/web", button: "Class and share", saved: web, entries: []entry{
			{field: "class", good: pairs("batch", "CLASS_BATCH")},
			{field: "priority", good: pairs("2", "2"), odd: pairs("+.5", "0.5"), wrong: pairs("1,5", "comma", "high", "", "", "", "5000", "must be from")},
			cores("guarantee", "2 vCPUs"), cores("stated_need", "2 vCPUs"),
			{field: "memory_min", good: pairs("1GiB", "1073741824"), odd: pairs("0.5 g", "536870912", "256", "268435456", "0", "0"), wrong: pairs("3GiB", "its size", "1MiB", "its size")},
		}},
		{name: "placement", route: "vms/web", button: "Placement", saved: web, entries: []entry{
			tags, {field: "maintenance", good: pairs("stop", "MAINTENANCE_STOP", "migrate", "MAINTENANCE_MIGRATE")},
			{field: "prefer", good: pairs("h1, h2", "[h1 h2]"), odd: pairs("h*", "[h*]", "", "[]"), wrong: pairs("h9", "no host")},
			{field: "restart_order", good: pairs("2", "2"), odd: pairs("010", "10"), wrong: pairs("first", "", "-1", "")},
		}},
		{name: "host", route: "hosts/h4", button: "Edit", saved: func(t *testing.T, _ string) proto.Message {
			return ok(api.GetHost(t.Context(), &pb.GetHostRequest{Host: "h4"}))(t).Host
		}, entries: []entry{
			tags, {field: "zone", good: pairs("east", "east"), odd: pairs(" west ", "west", "", ""), wrong: pairs("rack 1", "cannot name")},
			{field: "reserved_memory", good: pairs("1234MiB", "1293942784"), odd: pairs(".5G", "536870912"), wrong: pairs("1,5GiB", "comma", "1TiB", "can reserve")},
			{field: "speed", good: pairs("1.5", "1.5"), odd: pairs("1.", "1"), wrong: pairs("0", "must be from", "fast", "")},
		}},
		{name: "rule", route: "rules", button: "Add a rule", given: pairs("name", "r#", "vms", "web", "sort", "5", "hosts", "h1"), saved: func(t *testing.T, name string) proto.Message {
			for _, rule := range ok(api.ListRules(t.Context(), &pb.ListRulesRequest{}))(t).Rules {
				ok(api.RemoveRule(t.Context(), &pb.RemoveRuleRequest{Name: name}))(t)
				return rule
			}
			return nil
		}, entries: []entry{
			named, {field: "vms", good: pairs("web, db", "[web db]"), odd: pairs(",db ,", "[db]"), wrong: pairs("web, wbe", "wbe", "db, db", "twice")},
			{field: "hosts", good: pairs("h1, h2", "[h1 h2]"), odd: pairs(" h1,", "[h1]"), wrong: pairs("h1, h9", "h9")},
		}},
		{name: "template", route: "jobs", button: "Add a template", given: pairs("name", "t#", "config", smallGuest), saved: func(t *testing.T, name string) proto.Message {
			all := ok(api.ListTemplates(t.Context(), &pb.ListTemplatesRequest{}))(t).Templates
			if i := slices.IndexFunc(all, func(template *pb.Template) bool { return template.Name == name }); i >= 0 {
				return all[i]
			}
			return nil
		}, entries: []entry{
			named, {field: "name", wrong: pairs("small", "already")},
			{field: "config", good: pairs(smallGuest, smallGuest), odd: pairs("memory=64;type='pvh'\t\n", "memory=64;type='pvh'\t\n"), wrong: pairs("memory = [", "")},
		}},
		{name: "job", route: "jobs", button: "Submit a job", given: pairs("name", "j#", "template", "small"), saved: func(t *testing.T, name string) proto.Message {
			_, _ = api.StopJob(t.Context(), &pb.StopJobRequest{Name: name, Force: true})
			return job(t, name)
		}, entries: []entry{named, tasks, cores("need", "2 vCPUs")}},
		{name: "scale", route: "jobs/running", button: "Scale", saved: func(t *testing.T, _ string) proto.Message {
			eventually(t, func() error {
				return unless(job(t, "running").State == pb.JobState_JOB_STATE_RUNNING, "the job does not run")
			})
			return job(t, "running")
		}, entries: []entry{tasks}},
		{name: "create", route: "vms", button: "Create a VM", given: pairs("name", "v#", "config", smallGuest), saved: func(t *testing.T, name string) proto.Message {
			return vm(t, name)
		}, entries: []entry{
			{field: "name", good: pairs("m#", "m#"), odd: pairs(" M.x:# ", "M.x:#"), wrong: pairs("a b#", "cannot name")}, host, tags,
			{field: "config", key: "has_config", good: pairs(smallGuest, "true"), odd: pairs("\n memory=64;type='pvh'", "true"), wrong: pairs("memory = [", "")},
		}},
		{name: "start", route: "vms/spare", button: "Start", saved: func(t *testing.T, _ string) proto.Message {
			found := vm(t, "spare")
			stop(t, api, "spare")
			if found.Stopped {
				return nil
			}
			return found
		}, entries: []entry{host}},
		{name: "policy", route: "policy", button: "Change the policy", saved: func(t *testing.T, _ string) proto.Message { return vm(t, "db") }, entries: []entry{{
			field: "text", key: "priority", good: pairs("vms:\n  - match: db\n    priority: 2\n", "2"), odd: pairs(`{"vms": [{"match": "d*", "priority": 0.5}]}`, "0.5"),
			wrong: pairs("vms:\n  - match: db\n    priorty: 3\n", "priority", "vms: [", ""),
		}}},
		{name: "cycle", route: "hosts", button: "Cycle hosts", saved: func(t *testing.T, _ string) proto.Message {
			cycle, err := maintenance.StopCycle(t.Context(), &pb.StopCycleRequest{})
			if err != nil {
				return nil
			}
			turns := &pb.StartCycleRequest{}
			for _, turn := range cycle.Cycle.Hosts {
				turns.Hosts = append(turns.Hosts, turn.Host)
				ok(api.SetHostState(t.Context(), &pb.SetHostStateRequest{Host: turn.Host, State: pb.HostState_HOST_STATE_UP}))(t)
			}
			return turns
		}, entries: []entry{{field: "hosts", good: pairs("e1, e2", "[e1 e2]"), odd: pairs(" e2 e1,", "[e2 e1]"), wrong: pairs("e1, h9", "h9", "e1, e1", "e1")}}},
	}
}

func stop(t *testing.T, api vcschedv1connect.ClusterServiceClient, name string) {
	eventually(t, func() error {
		response, err := api.StopVM(t.Context(), &pb.StopVMRequest{Vm: name, Force: true})
		return cmp.Or(err, unless(response.GetVm().GetStopped(), name+" has not stopped"))
	})
}

// typist types entries, and numbers them.
type typist struct {
	*browser
	typed int
}

// try types one text into a new dialog, and returns the refusal and the cluster's value before and after.
func (b *typist) try(t *testing.T, f form, e entry, text string) (refusal, before, after string) {
	b.typed++
	b.visit(f.route)
	b.click(cmp.Or(f.selector, "main button"), f.button)
	for pair := range slices.Chunk(f.given, 2) {
		b.fill(pair[0], b.numbered(pair[1]))
	}
	text = b.numbered(text)
	b.typeIn(e.field, text)
	for _, field := range evaluate[[]string](b.browser, "[...document.querySelectorAll('dialog :is([type=text], textarea)')].map(e => e.name)") {
		if !slices.ContainsFunc(f.entries, func(e entry) bool { return e.field == field && e.good != nil && e.odd != nil && e.wrong != nil }) {
			t.Fatalf("the table lacks good, odd and wrong values for %s", field)
		}
	}
	name, key := evaluate[string](b.browser, "document.querySelector('dialog [name=name]')?.value.trim() ?? ''"), cmp.Or(e.key, e.field)
	before = shown(t, f.saved(t, name), key)
	if refusal = b.submit(); refusal != "" {
		kept := fmt.Sprintf("(e => e.value === %q && e === document.activeElement && e.parentElement.contains(document.querySelector('.problem')))(document.querySelector('dialog [name=%s]'))", text, e.field)
		if !evaluate[bool](b.browser, kept) {
			t.Errorf("%s %q: the refusal %q is not at its field, or the field has lost its text or the focus", e.field, text, refusal)
		}
		if text == "high" {
			b.inspect("dialog-refused")
		}
	}
	b.dismiss()
	return refusal, before, shown(t, f.saved(t, name), key)
}

func (b *typist) numbered(text string) string {
	return strings.ReplaceAll(text, "#", fmt.Sprint(b.typed))
}

func TestWhatIsTypedIsSavedAsMeantOrRefused(t *testing.T) {
	t.Parallel()
	cluster := startHosts(t, []string{"h1", "h2", "h3", "h4", "e1", "e2"}, lopsided...)
	api, b := cluster.Client(), &typist{browser: newBrowser(t, cluster.URL)}
	ok(api.PutTemplate(t.Context(), &pb.PutTemplateRequest{Template: &pb.Template{Name: "small", Config: smallGuest}}))(t)
	ok(api.SubmitJob(t.Context(), &pb.SubmitJobRequest{Name: "running", Template: "small", Tasks: 1, Host: "h2"}))(t)
	ok(api.CreateVM(t.Context(), &pb.CreateVMRequest{Name: "spare", Config: smallGuest}))(t)
	stop(t, api, "spare")

	all := forms(api, maintenanceOf(cluster))
	// The settings come last, since some of these values would slow the others.
	for _, name := range slices.DeleteFunc(settingtext.Names(), func(name string) bool { return name == "mode" }) {
		entries := slices.DeleteFunc(settingEntries(), func(e entry) bool { return e.key != name })
		if len(entries) == 0 {
			t.Errorf("the table lacks the setting %s", name)
		}
		all = append(all, form{name: name, route: "settings", selector: "[aria-label='Change " + name + "']", entries: entries,
			saved: func(t *testing.T, _ string) proto.Message {
				return ok(api.GetSettings(t.Context(), &pb.GetSettingsRequest{}))(t).Settings
			}})
	}

	b.open("")
	t.Run("capacity", func(t *testing.T) { typeQuestions(b.in(t)) })
	for _, f := range all {
		t.Run(f.name, func(t *testing.T) {
			b.browser = b.in(t)
			b.dismiss()
			for _, e := range f.entries {
				for pair := range slices.Chunk(slices.Concat(e.good, e.odd), 2) {
					if refusal, _, got := b.try(t, f, e, pair[0]); refusal != "" || got != b.numbered(pair[1]) {
						t.Errorf("%s %q: saved as %q, want %q; %s", e.field, pair[0], got, pair[1], refusal)
					}
				}
				for pair := range slices.Chunk(e.wrong, 2) {
					if refusal, before, after := b.try(t, f, e, pair[0]); refusal == "" || !strings.Contains(refusal, pair[1]) || after != before {
						t.Errorf("%s %q: went from %q to %q, and was refused with %q; want no change, and %q", e.field, pair[0], before, after, refusal, pair[1])
					}
				}
			}
		})
	}
}

// typeQuestions tries the fields of the capacity page, which saves nothing. A value shows in the answer.
func typeQuestions(b *browser) {
	for _, e := range []entry{
		{field: "memory", good: pairs("2GiB", "takes2 GiB"), odd: pairs(" .5 g", "takes5"), wrong: pairs("1,5GiB", "comma", "1KiB", "1MiB")},
		{field: "cpu", good: pairs("1.5", "1.50 cores"), odd: pairs(".5", "0.50 cores"), wrong: pairs("1,5", "comma", "-1", "cpu")},
		{field: "vcpus", good: pairs("2", "2.00 cores"), odd: pairs(" 02", "2.00 cores"), wrong: pairs("1.5", "whole number")},
		{field: "like", good: pairs("db", "takes4 GiB"), odd: pairs(" web ", "takes2 GiB"), wrong: pairs("wbe", "wbe")},
		{field: "spare_hosts", good: pairs("1", "with N+1"), odd: pairs("02", "with N+2"), wrong: pairs("99", "spare hosts")},
	} {
		ask := func(text string) {
			b.visit("capacity")
			if e.field == "like" {
				b.typeIn("memory", "") // the size that the page suggests would win
			}
			b.typeIn(e.field, text)
			b.click("main button", "Count")
			b.lacks(".loading", "")
		}
		for pair := range slices.Chunk(slices.Concat(e.good, e.odd), 2) {
			ask(pair[0])
			b.sees(".stats", pair[1])
		}
		for pair := range slices.Chunk(e.wrong, 2) {
			ask(pair[0])
			b.sees(".field:has([name="+e.field+"]) .problem", pair[1])
		}
	}
}
