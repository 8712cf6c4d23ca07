// Package reason holds the controller's reasons as data, and is the one place that puts them into words.
//
// A reason is a Kind and its values. Functions that find one are named Why..., and return
// nil when there is none, so cmp.Or picks the first of several. Code branches on the kind,
// and never on the words. What the log or the API keeps of a reason is its String.
package reason

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// Kind is a sort of reason. Its words are a clause, with a verb of fmt for each value.
type Kind struct {
	words string
	// passing reasons end without an operator, and usually soon.
	passing bool
}

func lasting(words string) Kind { return Kind{words: words} }
func passing(words string) Kind { return Kind{words: words, passing: true} }

// With returns a reason of this kind.
func (k Kind) With(values ...any) *Reason { return &Reason{k, values} }

// Reason says why something is so, or cannot be done. Its methods take nil for no reason.
type Reason struct {
	Kind   Kind
	Values []any
}

// Is reports whether the reason is of one of the kinds.
func (r *Reason) Is(kinds ...Kind) bool { return r != nil && slices.Contains(kinds, r.Kind) }

// Passing reports whether the reason may well end by itself.
func (r *Reason) Passing() bool { return r != nil && r.Kind.passing }

// Subject is the name with which the reason begins. It is only for the kinds that begin with one.
func (r *Reason) Subject() string { return fmt.Sprint(r.Values[0]) }

func (r *Reason) String() string {
	if r == nil {
		return ""
	}
	values := slices.Clone(r.Values)
	for i, value := range values {
		if duration, ok := value.(time.Duration); ok {
			values[i] = units.FormatDuration(duration)
		}
	}
	return fmt.Sprintf(r.Kind.words, values...)
}

// Size is a value in bytes.
type Size int64

func (s Size) String() string { return units.FormatSize(int64(s)) }

// Names is a value that lists hosts or VMs. Only the first few are put into words.
type Names []string

func (n Names) String() string {
	const most = 8
	if len(n) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(n[:most], ", "), len(n)-most)
	}
	return strings.Join(n, ", ")
}

// Reasons that hold others.
var (
	// Planned holds a reason of the planner's.
	Planned = lasting("%v")
	// Because adds a second reason to a first.
	Because = lasting("%v (%v)")
	// Failed holds an error.
	Failed = lasting("%v")
)

// State is a value that names a host's state.
type State pb.HostState

func (s State) String() string { return enum.Word(pb.HostState(s)) }
