package sched_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

func TestAnOwnAlgorithmsAnswerIsOrderedOrRefused(t *testing.T) {
	p := sched.Problem{
		Budget: new(sched.Bytes(12)),
		Hosts:  []sched.Host{{Name: "h1", CPU: 1, Memory: 6}, {Name: "h2", CPU: 1, Memory: 4}, {Name: "h3", CPU: 1, Memory: 4}},
		VMs: []sched.VM{
			{Name: "a", Need: 1, Memory: 4, Host: "h1"}, {Name: "b", Need: 1, Memory: 4, Host: "h2"},
			{Name: "pin", Need: 1, Memory: 1, Host: "h1", Pinned: true}, {Name: "new", Memory: 1},
		},
	}
	for answer, want := range map[string]string{
		"new:h1 a:h1 pin:h1":              "0.5",
		"new:h1 a:h2 b:h3":                "1 b:h3 a:h2",
		"a:h3 a:h2 b:h1 new:h1":           "0.5 a:h3 b:h1 a:h2",
		"new:h1 a:h2 b:h1":                "a cannot go to h2",
		"new:h1 a:h3 a:h1 a:h3 a:h1":      "budget",
		"new:h1 pin:h3":                   "pinned",
		"new:h1 a:h9":                     "a cannot go to h9",
		"new:h1 z:h1":                     "z cannot go to h1",
		"new:h2":                          "new cannot go to h2",
		"new:h1 new:h3":                   "placed twice",
		"a:h3":                            "new is not placed: mine gave it no host",
		strings.Repeat("a:h1 ", 17) + " ": "17 moves for 4 VMs",
	} {
		own := sched.Placers{"mine": func(context.Context, sched.Problem) (moves []sched.Move, _ error) {
			for _, word := range strings.Fields(answer) {
				vm, host, _ := strings.Cut(word, ":")
				moves = append(moves, sched.Move{VM: vm, To: host})
			}
			return moves, nil
		}}
		plan, err := own.Solve(t.Context(), p, "mine")
		got := fmt.Sprint(plan.MinYield)
		for _, m := range plan.Migrations {
			got += " " + m.VM + ":" + m.To
		}
		if err == nil && got != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %s, %v; want %s", answer, got, err, want)
		}
		if _, none := errors.AsType[*sched.NoPlacementError](err); none != (answer == "a:h3") {
			t.Errorf("%s gives %T", answer, err)
		}
	}
	if _, err := sched.Adopt(sched.Problem{Hosts: p.Hosts}, "mine", []sched.Move{{VM: "a", To: "h1"}}); err == nil {
		t.Error("a move is taken where there are no VMs")
	}
}
