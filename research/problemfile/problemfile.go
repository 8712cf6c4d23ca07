// Package problemfile reads and writes the problem files of 'vcsched plan' and 'vcsched snapshot'.
// docs/problem-files.md describes the format.
package problemfile

import (
	"io"

	"github.com/vcsched/vcsched/internal/format/problemfile"
	"github.com/vcsched/vcsched/sched"
)

// Read reads YAML or JSON. Its errors give name, the line and the cause.
func Read(name string, r io.Reader) (sched.Problem, error) { return problemfile.Read(name, r) }

// Write writes the JSON that an algorithm's program gets.
func Write(w io.Writer, p sched.Problem) error { return problemfile.WriteRegularJSON(w, p) }
