package problemfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/vcsched/vcsched/sched"
)

var everyKey = sched.Problem{
	Budget: new(sched.Bytes(8 << 30)), MaxMoves: new(4), MinGain: 0.05, Noise: 0.1, Scope: sched.ForRules, Sharing: sched.SharingEqual, ExactNames: true,
	SpareHosts: 2, SpareByZone: true,
	Hosts: []sched.Host{
		{Name: "h1", CPU: 8, Memory: 64 << 30, Zone: "east", Speed: 1.5},
		{Name: "h2", CPU: 4, Memory: 32e9, State: sched.Draining},
	},
	VMs: []sched.VM{
		{Name: "web", Need: 1.5, Memory: 4 << 30, Host: "h1", Pinned: true, Apart: []string{"front"}},
		{
			Name: "café", Need: 2, Memory: 8 << 30, Job: "shop", Apart: []string{"db", "disk"}, Together: "pair",
			Allowed: []string{"h1", "h2"}, Avoid: []string{"h2"}, Priority: 2, Guarantee: 0.5, MoveCost: 12 << 30,
			ApartZones: []string{"pg"}, SoftApart: []string{"web", "cache"}, SoftApartZones: []string{"dns"}, Class: sched.ClassService, Weight: 4,
			MinMemory: 2 << 30, Prefer: []string{"h1"}, Expendable: true, VCPUs: 4,
		},
	},
}

func everyKeyText(t testing.TB) string {
	text, err := os.ReadFile("testdata/every-key.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func mustRead(t *testing.T, text string) sched.Problem {
	t.Helper()
	p, err := Read("f", strings.NewReader(text))
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	return p
}

func written(t testing.TB, write func(io.Writer, sched.Problem) error, p sched.Problem) string {
	var text strings.Builder
	if err := write(&text, p); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func checkRoundTrip(t *testing.T, p sched.Problem) {
	t.Helper()
	asJSON := written(t, WriteJSON, p)
	if !json.Valid([]byte(asJSON)) {
		t.Errorf("not JSON: %s", asJSON)
	}
	for _, text := range []string{asJSON, written(t, WriteYAML, p)} {
		if got := mustRead(t, text); !reflect.DeepEqual(got, p) {
			t.Errorf("%s\nreads as %+v\nwant     %+v", text, got, p)
		}
	}
}

// A new field of sched.Problem fails here until the format has a key for it.
func TestTheSampleSetsEveryField(t *testing.T) {
	for _, samples := range [][]any{{everyKey}, {everyKey.Hosts[0], everyKey.Hosts[1]}, {everyKey.VMs[0], everyKey.VMs[1]}} {
		for field := range reflect.TypeOf(samples[0]).Fields() {
			set := false
			for _, sample := range samples {
				set = set || !reflect.ValueOf(sample).FieldByIndex(field.Index).IsZero()
			}
			if !set {
				t.Errorf("%T.%s is not covered", samples[0], field.Name)
			}
		}
	}
	checkRoundTrip(t, everyKey)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	asJSON := written(t, WriteJSON, everyKey)
	texts := []string{everyKeyText(t), asJSON, "---\n" + everyKeyText(t) + "---\n", strings.ReplaceAll(asJSON, "}\n  ]", "},\n  ]")}
	for _, text := range texts {
		windows := "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")
		var wide []byte
		for _, unit := range utf16.Encode([]rune(windows)) {
			wide = append(wide, byte(unit), byte(unit>>8))
		}
		for _, saved := range []string{text, windows, string(wide), strings.ReplaceAll(text, "GiB", " gib")} {
			if got := mustRead(t, saved); !reflect.DeepEqual(got, everyKey) {
				t.Errorf("%q reads as %+v", saved, got)
			}
		}
	}
}

func TestNamesKeepTheirSpelling(t *testing.T) {
	for _, name := range []string{"007", "1e3", "1.10", "0x1F", "no", "True", "null", "~", "2024-01-02", "12:30", ".inf"} {
		p := mustRead(t, fmt.Sprintf("vms: [{name: %s, cpu: 1, memory: 1, host: %[1]s}]\nhosts: [{name: %[1]s, cpu: 1, memory: 1}]", name))
		if p.Hosts[0].Name != name || p.VMs[0].Name != name || p.VMs[0].Host != name {
			t.Errorf("%s reads as %+v", name, p)
		}
		checkRoundTrip(t, p)
	}
	for _, name := range []string{" a", "a: b", `"\`, "\x1b[2J\x00\r\n\u0085\u2028", "<<", "😀\U000e0001"} {
		checkRoundTrip(t, sched.Problem{Hosts: []sched.Host{{Name: name}}})
	}
}

func TestNullIsAnAbsentKey(t *testing.T) {
	want := sched.Problem{Hosts: []sched.Host{{Name: "h"}}, VMs: []sched.VM{{Name: "v"}}}
	text := `{"budget": null, "hosts": [{"name": "h", "cpu": 0, "memory": 0}], "vms": [{"name": "v", "cpu": 0, "memory": 0, "host": null, "job": null}]}`
	for _, text := range []string{text, "# YAML\n" + text} {
		if got := mustRead(t, text); !reflect.DeepEqual(got, want) {
			t.Errorf("%s reads as %+v", text, got)
		}
	}
}

func TestAnchorsAndMergeKeys(t *testing.T) {
	p := mustRead(t, "hosts:\n- &big {name: a, cpu: 8, memory: 1G}\n- {cpu: 4, <<: *big, name: b}")
	if want := (sched.Host{Name: "b", CPU: 4, Memory: 1 << 30}); p.Hosts[1] != want {
		t.Errorf("got %+v", p.Hosts[1])
	}
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	// Each entry is a second VM, on line 4 of both a JSON and a YAML file.
	for vm, want := range map[string]string{
		`"name": "b", "cpu": 1, "memroy": 1`: `vms: unknown key "memroy": did you mean "memory"?`,
		`"name": "b", "cpu": 1, "cpu": 1`:    `the key "cpu" is repeated`,
		`"name": "b", "cpu": 1`:              `vms: the key "memory" is missing`,
		`"name": "a"`:                        `name: duplicate VM name "a", first used on line 3`,
		`"name": ""`:                         `name: a name cannot be empty`,
		`"name": ["a"]`:                      `name: expected a single value, found a list`,
		`"host": "h2"`:                       `host: unknown host "h2": did you mean "h1"?`,
		`"allowed": ["h1", "elsewhere"]`:     `allowed: unknown host "elsewhere"`,
		`"cpu": -1`:                          `cpu: -1 is negative`,
		`"cpu": NaN`:                         `cpu: "NaN" is not a finite number`,
		`"cpu": -.inf`:                       `cpu: "-.inf" is not a finite number`,
		`"cpu": 1e999`:                       `cpu: "1e999" is too large`,
		`"cpu": 1e7`:                         `cpu: 1e+07 is too large`,
		`"cpu": "1,5"`:                       `cpu: "1,5" has a comma`,
		`"memory": -4`:                       `memory: "-4" is negative`,
		`"memory": .nan`:                     `memory: ".nan" is not a finite number`,
		`"memory": 4294967296`:               `memory: 4PiB is too large`,
		`"memory": 99999999999999999999`:     `memory: "99999999999999999999" is too large`,
		`"memory": "4 gigs"`:                 `memory: "4 gigs" is not a size`,
		`"pinned": "maybe"`:                  `pinned: expected true or false`,
		`"priority": 0`:                      `priority: 0 is too small`,
		`"move_cost": 0`:                     `move_cost: must be above 0`,
		`"name": "b" "cpu": 1`:               `not valid `,
		`"job": "` + strings.Repeat("x", 2000) + `"`:             `job: "xxx`,
		`"apart": ` + strings.Repeat("[", 20000):                 `nested deeper than the limit of 32`,
		`"name": "b", "cpu": 1, "memory": 1, "\u001b[2J\n": "x"`: `vms: unknown key "\x1b[2J\n"`,
	} {
		host, first := `{"name": "h1", "cpu": 1, "memory": 1}`, `{"name": "a", "cpu": 1, "memory": 1}`
		for _, layout := range []string{"{\"hosts\": [%s],\n\"vms\": [\n%s,\n{%s}\n]}", "hosts: [%s]\nvms:\n- %s\n- {%s}\n"} {
			text := fmt.Sprintf(layout, host, first, vm)
			if _, err := Read("f", strings.NewReader(text)); err == nil || !strings.HasPrefix(err.Error(), "f: line 4: "+want) {
				t.Errorf("%.200s\ngot  %v\nwant %s", text, err, want)
			}
		}
	}
}

func TestErrorsOfAWholeFile(t *testing.T) {
	for text, want := range map[string]string{
		"# nothing\n":                 "line 1: the file is empty",
		"[]":                          "line 1: expected a mapping with the keys",
		"vms: []":                     `line 1: the key "hosts" is missing`,
		"hosts: {a: 1}":               "line 1: hosts: expected a list, found a mapping",
		"hosts: []\nversion: 2":       "line 2: version: this vcsched reads version 1",
		"hosts: []\nmax_moves: 1.5":   "line 2: max_moves: 1.5 is not a whole number",
		"hosts:\n- state: drain":      `line 2: state: unknown state "drain": did you mean "draining"?`,
		"hosts: []\n---\nhosts: []":   "line 3: a second document",
		"hosts:\n- name: a\n\tcpu: 1": "line 3: not valid YAML: a tab indents",
		"vms:\n- {name: a, cpu: 1, memory: 1, host: x}\nhosts: []": `line 2: host: unknown host "x"`,
	} {
		if _, err := Read("f", strings.NewReader(text)); err == nil || !strings.HasPrefix(err.Error(), "f: "+want) {
			t.Errorf("%s\ngot  %v\nwant %s", text, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(everyKeyText(f))
	f.Add(written(f, WriteJSON, everyKey))
	f.Add("hosts:\n- &a {name: a, cpu: 8, memory: 1G}\n- {<<: [*a], name: b}")
	f.Fuzz(func(t *testing.T, text string) {
		p, err := Read("f", strings.NewReader(text))
		if err == nil {
			checkRoundTrip(t, p)
		} else if strings.ContainsAny(err.Error(), "\n\x1b") {
			t.Errorf("%q is not one safe line", err)
		}
	})
}

func BenchmarkReadJSON(b *testing.B) {
	for _, vms := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(vms), func(b *testing.B) {
			var p sched.Problem
			for i := range vms {
				if i%10 == 0 {
					p.Hosts = append(p.Hosts, sched.Host{Name: fmt.Sprint("h", i), CPU: 1, Memory: 64 << 30})
				}
				p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("v", i), Need: 0.1234, Memory: 5432 << 20})
			}
			text := []byte(written(b, WriteJSON, p))
			b.SetBytes(int64(len(text)))
			b.ReportAllocs()
			for b.Loop() {
				if _, err := Read("f", bytes.NewReader(text)); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func TestNamesThatLookAlikeAreRefusedByLine(t *testing.T) {
	const vms = "hosts: [{name: h, cpu: 1, memory: 1}]\nvms:\n- {name: a, cpu: 1, memory: 1, KEY: \"café\"}\n- {name: b, cpu: 1, memory: 1, KEY: \"OTHER\"}\n"
	const hosts = "\nhosts:\n- {cpu: 1, memory: 1, KEY: \"café\"}\n- {cpu: 1, memory: 1, KEY: \"OTHER\"}\n"
	texts := []string{strings.ReplaceAll(hosts, "KEY", "name"), strings.Replace(strings.Replace(hosts, "KEY", "name: a, zone", 1), "KEY", "name: b, zone", 1)}
	for _, key := range []string{"job", "together", "apart", "apart_zones", "soft_apart", "soft_apart_zones"} {
		texts = append(texts, strings.ReplaceAll(vms, "KEY", key))
	}
	for _, text := range texts {
		for _, other := range []string{"Café", "café ", `caf\u200bé`, `cafe\u0301`} {
			text := strings.Replace(text, "OTHER", other, 1)
			if _, err := Read("f", strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), "line 4") || !strings.Contains(err.Error(), "on line 3") {
				t.Errorf("%s gives %v", text, err)
			}
			if p, err := Read("f", strings.NewReader(text+"exact_names: true")); err != nil || p.Sharing != sched.SharingProtective {
				t.Errorf("%s, with exact names, gives %+v, %v", text, p, err)
			}
		}
	}
}
