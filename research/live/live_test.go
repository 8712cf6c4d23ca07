package live

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/internal/format/worktext"
	"github.com/vcsched/vcsched/research/record"
)

func read(t *testing.T, text string) (*Experiment, error) {
	dir := t.TempDir()
	for name, text := range map[string]string{"e.yaml": text, "usage.csv": "time,x,y\n0,0.5,2\n60,1,\n", "idle.cfg": "memory = 8"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return ReadFile(filepath.Join(dir, "e.yaml"))
}

func TestFiles(t *testing.T) {
	const a = "guests: [{name: a, cpu: 1}]\n"
	for text, want := range map[string]string{
		"guests: [{name: 007, cpu: [0.5, 2], host: h1}]": "[{007 [0.5 2] h1}]",
		"trace: usage.csv":               "[{vm1 [0.5 1] } {vm2 [2 0] }]",
		"trace: usage.csv\nvms: 3":       "has 2 VMs",
		"":                               "either guests or a trace",
		a + "trace: usage.csv":           "either guests or a trace",
		a + "lengt: 1m":                  `"length"`,
		a + "length: 1s":                 "not from 2s",
		a + "config: idle.cfg":           "work={work}",
		a + "settings: {cooldown: soon}": "soon",
		"guests: [{name: a, cpu: 9}]":    "not from 0 to 8",
		"guests: [{name: a/b, cpu: 1}]":  "letters",
		"guests: [{name: a, cpu: 1}, {name: A, cpu: 1}]": "two guests",
	} {
		e, err := read(t, text)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(e.Guests)
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	}
	if _, err := ReadFile("../../examples/experiment.yaml"); err != nil {
		t.Error(err)
	}
}

func TestYieldsAreOfTheDemandThatWasPlayed(t *testing.T) {
	e, err := read(t, "warmup: 10s\nlength: 20s\nguests: [{name: a, cpu: [1, 2]}, {name: b, cpu: 0.5}]")
	if err != nil {
		t.Fatal(err)
	}
	players := e.cast("x-", 1, []string{"h1", "h2"})
	a, b := players[0], players[1]
	config, err := a.config(simulatedConfig)
	if phases := fmt.Sprint(worktext.Find(config)); err != nil || phases != "[{0.5 20s} {1 0s}]" || a.vcpus != 2 || a.Host == b.Host {
		t.Fatalf("%s on %s beside %s, %v:\n%s", phases, a.Host, b.Host, err, config)
	}
	began := time.Now()
	a.born, b.born = began.Add(-e.Warmup), began.Add(-e.Warmup)
	m := &meter{Run: &Run{Algorithm: "mine", Began: began}, players: players, yields: map[*player][]float64{}}
	// The agent's own figures for need and yield must not count.
	for _, seconds := range []float64{5, 12.5, 19} {
		m.add([]record.Reading{
			{Name: "x-a-0", Use: 1, Need: 1, Yield: 1}, {Name: "x-b-0", Use: 0.4, Moves: record.Moves{Done: 1, Copied: 1 << 20}}, {Name: "other", Moves: record.Moves{Done: 5}},
		}, time.Duration(seconds*float64(time.Second)), true)
	}
	err = m.conclude()
	if got := m.Measured; err != nil || math.Abs(got.MinYield-(0.8+1/1.5+0.5)/3)+math.Abs(got.WorstYield-(1+1/1.5+0.5)/3) > 1e-9 || got.Moves != 3 {
		t.Errorf("%+v, %v", got, err)
	}

	var table bytes.Buffer
	results := Results{names: []string{"xen", "mine"}, Runs: []Run{*m.Run, {Algorithm: "mine", Measured: Figures{Moves: 1}}}}
	if err := results.WriteText(&table); err != nil || !strings.Contains(table.String(), "2.0 ±1.4") {
		t.Errorf("%v:\n%s", err, &table)
	}
}

func FuzzFile(f *testing.F) {
	f.Add("guests: [{name: a, cpu: [0.5, 2], host: h1}]\nlength: 1m\nsettings: {hold_time: 1s}\nmodel: {hosts: 2}")
	f.Add("trace: usage.csv\nvms: 1\nbudget: 1GiB")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "/") {
			t.Skip("it could name a file outside the test's folder")
		}
		if e, err := read(t, text); err == nil && (len(e.Guests) == 0 || e.Length <= 0) {
			t.Errorf("it has nothing to run: %+v", e)
		}
	})
}
