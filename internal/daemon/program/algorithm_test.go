package program

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/sched"
)

func script(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte("#!/bin/sh\n"+text+"\n"), 0o755); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestAProgramsAnswerIsTakenOrRefusedWithItsReason(t *testing.T) {
	t.Setenv("SECRET", "x")
	p := sched.Problem{
		Budget: new(sched.Bytes(3 << 19)),
		Hosts:  []sched.Host{{Name: "h1", CPU: 1, Memory: 1 << 30}, {Name: "h2", CPU: 1, Memory: 1 << 30}},
		VMs:    []sched.VM{{Name: "a", Need: 1, Memory: 3 << 19, Host: "h1", Apart: []string{"g"}}, {Name: "b", Need: 1, Memory: 2 << 20, Host: "h1"}},
	}
	const good, moved = `echo '{"vms": [{"name": "a", "host": "h2"}]}'`, "1 move (1.5MiB), as mine chose <nil>"
	for text, want := range map[string]string{
		good: moved,
		`grep -q '"memory": 1.5, "host": "h1", "apart": \["g"\]' && ` + good:                     moved,
		`[ "$(id -u)$SECRET" = "$(id -u | grep -vx 0)" -a "$(ulimit -d)" = 1048576 ] && ` + good: moved,
		`echo '{"migrations": [{"vm": "a", "to": "h2"}], "min_yield": 7}'`:                       moved,
		`echo '{"vms": []}'`:                            "0 moves",
		`echo '{"vms": [{"name": "b", "host": "h2"}]}'`: "budget",
		`echo '{"vms": [{"name": "a"}]}'`:               "without a name or a host",
		`echo '{"a": "h2"}'`:                            "neither vms nor migrations",
		`echo '{"vms": {"a": "h2"}}'`:                   "misplaced object",
		`echo thinking; ` + good:                        `its answer "thinking`,
		good + `; echo oops >&2; exit 3`:                `exit status 3 (it said "oops")`,
		`kill -KILL $$`:                                 "killed",
		`yes`:                                           "passes the limit of 1",
		`sleep 600`:                                     "no answer within 100ms",
	} {
		limits := Limits{Timeout: time.Minute, User: "nobody"}
		if text == "sleep 600" {
			limits.Timeout = 100 * time.Millisecond
		}
		own, err := Algorithms([]string{script(t, "Mine.sh", text)}, limits)
		if err != nil {
			t.Fatal(err)
		}
		plan, err := own.Solve(t.Context(), p, "mine")
		if got := fmt.Sprint(plan.Reason, " ", err); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestProgramsThatCannotBeAlgorithms(t *testing.T) {
	mine := script(t, "mine", "")
	for want, paths := range map[string][]string{
		"second algorithm named mcb8": {script(t, "mcb8.py", "")}, "second algorithm named mine": {mine, script(t, "mine.py", "")},
		"cannot name": {script(t, "a b", "")}, "no such file": {mine + "x"}, "chmod": {filepath.Dir(mine)},
	} {
		if _, err := Algorithms(paths, Limits{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %s", paths, err, want)
		}
	}
	if _, err := Algorithms([]string{mine}, Limits{User: "root"}); err == nil && os.Geteuid() == 0 {
		t.Error("an algorithm may run as root")
	}
}
