package policyfile

import (
	"os"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const everyKey = `settings:
  mode: full
  budget: 8GiB
  cooldown: default
  shared_disks: "/srv/vm,drbd:r0"
hosts:
  - {match: "rack1-*", tags: [gpu, ssd], zone: rack1, reserved_memory: 8GiB, speed: 1.5, standby: true}
  - {tag: ssd, zone: ""}
vms:
  - {match: ["db-*", 007, "null"], tags: [prod], class: service, need: 1.5, priority: 2, guarantee: 0.5, memory_min: 512MiB}
  - {match: "a\\*", tag: prod, pinned: true, except_drain: true, ignored: false, apart: [a, b], apart_zones: c, soft_apart: d, soft_apart_zones: [], together: e}
  - {match: "*", allowed: [h1, "tag:ssd"], avoid: ["old-*"], prefer: [h1], restart: true, restart_order: 2, expendable: true, autostart: false, maintenance: stop, lift_ties: ["script:/a, b"], config: "cfg/{name}.cfg"}
windows:
  - {days: [mon, fri, sun], from: "22:00", to: "06:30", timezone: Europe/Berlin, balance: true}
`

func read(t testing.TB, text string) *pb.Policy {
	t.Helper()
	file, err := Read("p.yaml", strings.NewReader(text))
	if err != nil {
		t.Fatalf("%v, in:\n%s", err, text)
	}
	return file.Policy
}

func checkRoundTrip(t *testing.T, policy *pb.Policy) {
	t.Helper()
	for _, text := range []string{YAML(policy), JSON(policy)} {
		if again := read(t, text); !proto.Equal(again, policy) {
			t.Errorf("%v was written as %s, and read as %v", policy, text, again)
		}
	}
}

func TestEveryKeyIsWrittenAsItWasRead(t *testing.T) {
	policy := read(t, everyKey)
	if got := YAML(policy); got != everyKey {
		t.Errorf("got:\n%s", got)
	}
	checkRoundTrip(t, policy)
	for _, key := range append(VMKeys.All, HostKeys.All...) {
		if !strings.Contains(everyKey, " "+key.Name+": ") {
			t.Errorf("the sample lacks %s", key.Name)
		}
	}
	wish := &pb.Wish{Ignored: true}
	VMKeys.Fill(wish, policy.Vms[0].Values)
	if want := (&pb.Wish{Tags: []string{"prod"}, Class: pb.Class_CLASS_SERVICE, StatedNeed: 1.5, Priority: 2, Guarantee: 0.5, MemoryMin: 512 << 20}); !proto.Equal(wish, want) {
		t.Errorf("the wish is %v", wish)
	}
}

// A field with no key could be set by no file, and would be missing from an export.
func TestEveryWishHasAKey(t *testing.T) {
	fields := (&pb.Wish{}).ProtoReflect().Descriptor().Fields()
	keyed := 0
	for _, key := range VMKeys.All {
		if key.descriptor != nil {
			keyed++
		}
	}
	if keyed != fields.Len() {
		t.Errorf("%d of %d fields have keys", keyed, fields.Len())
	}
}

func TestSpellingsOfOneValueAreEqual(t *testing.T) {
	a := read(t, `{vms: [{match: a, class: Service, priority: 2.0, memory_min: 1024, pinned: yes, apart: [y, x, x], prefer: "tag:SSD", tags: Prod}, {tag: PROD, need: 1}], windows: [{days: fri-mon, from: 8:00, timezone: utc}]}`)
	b := read(t, `{vms: [{match: [a], class: service, priority: 2, memory_min: 1GiB, pinned: true, apart: [x, y], prefer: ["tag:ssd"], tags: [prod]}, {tag: prod, need: 1}], windows: [{days: [Monday, fri, sat, SUN], from: "08:00", to: "24:00"}]}`)
	if !proto.Equal(a, b) {
		t.Errorf("%v is not %v", a, b)
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"":                                                          "line 1: the file is empty",
		"settings:\n  n_plus_on: true":                              `line 2: settings: unknown key "n_plus_on": did you mean "n_plus_one"?`,
		"settings:\n\n  budget: 4Gb":                                "line 3: budget:",
		"settings:\n  budget: [1, 2]":                               "line 2: budget:",
		"vms:\n- {match: a, klass: batch}":                          `line 2: vms: unknown key "klass": did you mean "class"?`,
		"vms:\n- match: a\n  class: fast":                           `line 3: class: "fast" is unknown`,
		"vms:\n- {class: batch}":                                    "line 2: vms: an entry needs match or tag",
		"vms:\n- {match: a}":                                        "line 2: vms: the entry gives no value",
		"vms:\n- {match: , tag: a, pinned: true}":                   "line 2: match: it has no value",
		"vms:\n- match: a\n  allowed:\n  need: 1":                   "line 3: allowed: it has no value",
		"vms:\n- {match: [], pinned: true}":                         "line 2: match: give from 1",
		"vms:\n- {match: \"db[\", pinned: true}":                    "line 2: match: \"db[\" is not a pattern",
		"vms:\n- {match: \"db[!1]\", need: 1}":                      "write [^",
		"vms:\n- {match: *-db, pinned: true}":                       "line 2:",
		"vms:\n- {tag: a, tags: b}":                                 "cannot give tags",
		"vms:\n- {match: a, need: -1}":                              "need: -1 is not from 0 to 4096",
		"vms:\n- {match: a, need: [1, 2]}":                          "need: expected a single value",
		"vms:\n- {match: a, restart_order: 1.5}":                    "line 2: restart_order:",
		"vms:\n- match: a\n  allowed: h1, h2":                       `line 3: allowed: "h1, h2" is not one host`,
		"vms:\n- match: a\n  apart: db, web":                        `line 3: apart: "db, web" is not a name`,
		"hosts:\n- {match: a, speed: 1000}":                         "line 2: speed:",
		"windows:\n- {days: [mon, fry]}":                            `line 2: days: "fry" is not a day`,
		"windows:\n- {days: []}":                                    "name a day",
		"windows:\n- days:\n  from: \"08:00\"":                      "line 2: days: it has no value",
		"windows:\n- {from: 8}":                                     `line 2: from: "8" is not a time`,
		"windows:\n- {to: \"24:01\"}":                               "is not a time",
		"windows:\n- {from: \"24:00\"}":                             "cannot begin at 24:00",
		"windows:\n- {timezone: Local}":                             "is not a time zone",
		"windows:\n- {timezone: Europe/Bärlin}":                     "is not a time zone",
		"vms:\n- {match: a, apart: db}\n- {match: b, apart: DB}":    `line 3: apart: the group "DB" looks like "db" on line 2`,
		"vms:\n- {match: a, apart: db}\n- {match: b, together: db}": `line 3: together: "db" is the name of a group under apart on line 2`,
	} {
		if _, err := Read("p.yaml", strings.NewReader(text)); err == nil || !strings.HasPrefix(err.Error(), "p.yaml: line") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestWindows(t *testing.T) {
	const (
		office = `{days: mon-fri, from: "08:00", to: "18:00", timezone: Europe/Berlin}`
		night  = `{days: [sat], from: "22:00", to: "06:00", timezone: Europe/Berlin, balance: true}`
		gap    = `{from: "02:00", to: "03:00", timezone: Europe/Berlin}`
	)
	// Berlin's clocks go forward at 01:00 UTC on Sunday 29 March 2026, and back at that time on Sunday 25 October.
	for _, c := range []struct{ windows, running, resting string }{
		{office, "03-27T06:59 03-27T17:00 03-28T12:00 03-30T05:59 03-30T16:00", "03-27T07:00 03-27T16:59 03-30T06:00 03-30T15:59"},
		{night, "03-28T21:00 03-29T00:30 03-29T03:59 10-24T20:00 10-25T04:59", "03-28T03:00 03-28T20:59 03-29T04:00 03-29T21:00 10-25T05:00"},
		{gap, "03-29T00:59 03-29T01:00 10-25T02:00", "03-28T01:00 10-25T00:00 10-25T01:59"},
		{office + `, {from: "12:00", to: "13:00", balance: true}`, "03-27T12:30 03-27T20:00", "03-27T13:00"},
		{`{days: sun, from: "09:00", to: "09:00"}`, "03-29T08:59 03-30T09:00", "03-29T09:00 03-30T08:59"},
		{`{days: sat, from: "20:00", to: "00:00"}`, "03-29T00:00", "03-28T23:59"},
		{"", "03-29T00:00", ""},
	} {
		windows := read(t, "windows: ["+c.windows+"]").Windows
		for want, moments := range map[bool]string{true: c.running, false: c.resting} {
			for _, moment := range strings.Fields(moments) {
				if at, err := time.Parse(time.RFC3339, "2026-"+moment+":00Z"); err != nil || Balances(windows, at) != want {
					t.Errorf("%s at %s: want %t (%v)", c.windows, moment, want, err)
				}
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	example, err := os.ReadFile("../../../examples/policy.yaml")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(string(example))
	f.Add(everyKey)
	f.Add(JSON(read(f, everyKey)))
	f.Add("vms:\n- &a {match: a, need: 1e-3}\n- {<<: *a, match: \"\\u0085[a-c]\"}")
	f.Fuzz(func(t *testing.T, text string) {
		file, err := Read("f", strings.NewReader(text))
		if err == nil {
			checkRoundTrip(t, file.Policy)
		} else if strings.ContainsAny(err.Error(), "\n\x1b") {
			t.Errorf("%q is not one safe line", err)
		}
	})
}

// An index passes over a pattern whose ends a name lacks, so every name that matches must have them.
func FuzzPatterns(f *testing.F) {
	for _, seed := range [][2]string{{"db-*", "db-1"}, {"*-[a-c]x", "w-bx"}, {`a\*b`, "a*b"}, {"a?c", "a/c"}, {"]", "]"}} {
		f.Add(seed[0], seed[1])
	}
	f.Fuzz(func(t *testing.T, pattern, name string) {
		if strings.Contains(pattern+name, "\x00") || !utf8.ValidString(pattern+" "+name) {
			t.Skip("no file or report has these")
		}
		if prefix, suffix := Ends(pattern); Matches(pattern, name) && (!strings.HasPrefix(name, prefix) || !strings.HasSuffix(name, suffix)) {
			t.Errorf("%q matches %q, but has the ends %q and %q", pattern, name, prefix, suffix)
		}
		if !Matches(Literal(name), name) || Matches(Literal(name), name+"x") {
			t.Errorf("%q is not just %q", Literal(name), name)
		}
	})
}
