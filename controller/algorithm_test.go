package controller_test

import (
	"errors"
	"testing"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

func TestThePapersAlgorithmKeepsToTheBudget(t *testing.T) {
	inWorld(t, hasty+"mode=full budget=3GiB algorithm=mcb8", func(w *world) {
		lopsided(w)
		time.Sleep(time.Minute)
		w.expect("moved", len(w.on("h2")), 1)
		w.set("budget=5GiB")
		settle()
		w.expect("moved with a larger budget", len(w.on("h2")), 2)
	})
}

func TestAnOwnAlgorithmIsFollowedOrRefused(t *testing.T) {
	inWorld(t, hasty+"mode=full budget=5GiB algorithm=gone", func(w *world) {
		answer := func(err error, moves ...sched.Move) {
			w.do(func() { w.place = func(sched.Problem) ([]sched.Move, error) { return moves, err } })
		}
		expectRefusal := func(words string) {
			t.Helper()
			settle()
			w.expectWords(w.alerts(), "AlgorithmFailing")
			w.expectWords(w.overview().Alerts, words)
			w.expectWords(w.explain(""), words)
			w.expectPlacement("h1: a b c d; h2:")
		}
		lopsided(w)
		expectRefusal("has no algorithm gone")
		for _, name := range []string{"/bin/true", "./mine", "", "mcb9"} {
			w.refuses("unknown algorithm")(w.UpdateSettings(w.ctx, &pb.UpdateSettingsRequest{Text: map[string]string{"algorithm": name}}))
		}

		answer(errors.New("it crashed"))
		w.set("algorithm=Mine")
		expectRefusal("mine failed: it crashed")
		answer(nil, sched.Move{VM: "a", To: "h2"}, sched.Move{VM: "b", To: "h2"}, sched.Move{VM: "c", To: "h2"})
		expectRefusal("budget")

		// Auto would move two.
		answer(nil, sched.Move{VM: "d", To: "h2"})
		settle()
		w.expectPlacement("h1: a b c; h2: d")
		w.expect("alerts", w.alerts(), "")

		answer(errors.New("it crashed"))
		w.setState("h2", pb.HostState_HOST_STATE_DRAINING)
		settle()
		w.expectPlacement("h1: a b c d; h2:")
	})
}
