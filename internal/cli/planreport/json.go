// Package planreport prints a plan, for programs and for people.
package planreport

import (
	"bufio"
	"encoding/json"
	"io"
	"strconv"

	"github.com/vcsched/vcsched/sched"
)

// WriteJSON streams the plan, one VM or migration a line.
func WriteJSON(w io.Writer, plan sched.Plan) error {
	s := &stream{out: bufio.NewWriterSize(w, 64<<10)}
	s.float("{\n  \"min_yield\": ", plan.MinYield)
	s.float(",\n  \"avg_yield\": ", plan.AvgYield)
	s.float(",\n  \"bound\": ", plan.Bound)
	s.any(",\n  \"migrated_bytes\": ", plan.MigratedBytes)
	s.float(",\n  \"budget_bound\": ", plan.BudgetBound)
	s.text(",\n  \"reason\": ", plan.Reason)
	list(s, "vms", plan.VMs, func(a sched.Allocation) {
		s.text(`{"name":`, a.Name)
		s.text(`,"host":`, a.Host)
		s.float(`,"cpu":`, float64(a.CPU))
		s.float(`,"yield":`, a.Yield)
	})
	list(s, "migrations", plan.Migrations, func(m sched.Migration) {
		s.text(`{"vm":`, m.VM)
		s.text(`,"from":`, m.From)
		s.text(`,"to":`, m.To)
		s.any(`,"bytes":`, m.Bytes)
		s.text(`,"reason":`, m.Reason)
	})
	list(s, "stuck", plan.Stuck, func(stuck sched.Stuck) {
		s.text(`{"vm":`, stuck.VM)
		s.text(`,"reason":`, stuck.Reason)
	})
	if len(plan.Shrinks) > 0 {
		list(s, "shrinks", plan.Shrinks, func(shrink sched.Shrink) {
			s.text(`{"vm":`, shrink.VM)
			s.any(`,"bytes":`, shrink.Memory)
			s.text(`,"reason":`, shrink.Reason)
		})
	}
	s.raw("\n}\n")
	if s.err != nil {
		return s.err
	}
	return s.out.Flush()
}

// stream writes what json.Marshal would. It spares the usual values that call,
// which would take a fifth of the time to plan for a large cluster.
type stream struct {
	// out keeps its first error for Flush.
	out *bufio.Writer
	err error
}

func (s *stream) raw(text string) { _, _ = s.out.WriteString(text) }

func (s *stream) any(before string, value any) {
	text, err := json.Marshal(value)
	if err != nil {
		s.err = err
	}
	s.raw(before)
	_, _ = s.out.Write(text)
}

func (s *stream) float(before string, value float64) {
	if !(value >= 1e-6 && value < 1e21) {
		s.any(before, value)
		return
	}
	_, _ = s.out.Write(strconv.AppendFloat(append(s.out.AvailableBuffer(), before...), value, 'f', -1, 64))
}

func (s *stream) text(before, value string) {
	for _, b := range []byte(value) {
		if b < ' ' || b > '~' || b == '"' || b == '\\' || b == '<' || b == '>' || b == '&' {
			s.any(before, value)
			return
		}
	}
	line := append(append(s.out.AvailableBuffer(), before...), '"')
	_, _ = s.out.Write(append(append(line, value...), '"'))
}

// list closes the object that fields opens for each item.
func list[T any](s *stream, key string, items []T, fields func(T)) {
	s.raw(",\n  \"" + key + "\": [")
	before, end := "\n    ", "]"
	for _, item := range items {
		s.raw(before)
		fields(item)
		before, end = "},\n    ", "}\n  ]"
	}
	s.raw(end)
}
