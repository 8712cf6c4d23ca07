// Package planreport prints a plan, for programs and for people.
package planreport

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"

	"github.com/vcsched/vcsched/sched"
)

// These mirror sched's types, to keep the format's keys out of the library.
type (
	allocation struct {
		Name  string      `json:"name"`
		Host  string      `json:"host"`
		CPU   sched.Cores `json:"cpu"`
		Yield float64     `json:"yield"`
	}
	migration struct {
		VM     string      `json:"vm"`
		From   string      `json:"from"`
		To     string      `json:"to"`
		Bytes  sched.Bytes `json:"bytes"`
		Reason string      `json:"reason"`
	}
	stuck struct {
		VM     string `json:"vm"`
		Reason string `json:"reason"`
	}
)

// WriteJSON streams the plan, one VM or migration a line.
func WriteJSON(w io.Writer, plan sched.Plan) error {
	s := &stream{out: bufio.NewWriter(w)}
	s.value("{\n  \"min_yield\": ", plan.MinYield)
	s.value(",\n  \"avg_yield\": ", plan.AvgYield)
	s.value(",\n  \"bound\": ", plan.Bound)
	s.value(",\n  \"migrated_bytes\": ", plan.MigratedBytes)
	s.value(",\n  \"reason\": ", plan.Reason)
	s.list("vms", len(plan.VMs), func(i int) any { return allocation(plan.VMs[i]) })
	s.list("migrations", len(plan.Migrations), func(i int) any { return migration(plan.Migrations[i]) })
	s.list("stuck", len(plan.Stuck), func(i int) any { return stuck(plan.Stuck[i]) })
	fmt.Fprint(s.out, "\n}\n")
	if s.err != nil {
		return s.err
	}
	return s.out.Flush()
}

type stream struct {
	out *bufio.Writer
	err error
}

func (s *stream) value(before string, value any) {
	text, err := json.Marshal(value)
	if err != nil {
		s.err = err
	}
	fmt.Fprintf(s.out, "%s%s", before, text)
}

func (s *stream) list(key string, length int, item func(i int) any) {
	fmt.Fprintf(s.out, ",\n  %q: [", key)
	before, end := "\n    ", "]"
	for i := range length {
		s.value(before, item(i))
		before, end = ",\n    ", "\n  ]"
	}
	fmt.Fprint(s.out, end)
}
