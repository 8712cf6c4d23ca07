package ties

import (
	"slices"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
	"github.com/vcsched/vcsched/internal/decide/compat"
)

// Index answers for one picture. It is not safe for concurrent use.
//
// Hosts with the same facts form a kind, and guests that ask the same form a demand, so that the
// work grows with kinds times demands, and not with hosts times guests.
type Index struct {
	p      *picture.Picture
	kinds  [][]*picture.Host
	kindOf map[*picture.Host]int
	barred map[demand][]string
	// writers is nil until it is needed.
	writers *writers
}

type demand struct {
	// from is the kind of the host that the guest leaves.
	from  int
	start bool
	needs string
}

// New is cheap: the work is done as it is asked for.
func New(p *picture.Picture) *Index { return &Index{p: p} }

func (x *Index) findKinds() {
	if x.kindOf != nil {
		return
	}
	x.kindOf, x.barred = make(map[*picture.Host]int, len(x.p.Hosts)), map[demand][]string{}
	bySignature := map[string]int{}
	for _, host := range x.p.Hosts {
		signature := compat.Kind(host.Report.GetFacts())
		kind, seen := bySignature[signature]
		if !seen {
			kind, bySignature[signature] = len(x.kinds), len(x.kinds)
			x.kinds = append(x.kinds, nil)
		}
		x.kindOf[host], x.kinds[kind] = kind, append(x.kinds[kind], host)
	}
}

// barredTo lists the reporting hosts against which there is a reason, and keeps the list for the next such demand.
func (x *Index) barredTo(from *picture.Host, wants demand, why func(*picture.Host) *reason.Reason) []string {
	x.findKinds()
	wants.from = x.kindOf[from]
	names, known := x.barred[wants]
	if known {
		return names
	}
	for _, kind := range x.kinds {
		if why(kind[0]) == nil {
			continue
		}
		for _, host := range kind {
			if host.Report != nil {
				names = append(names, host.Name)
			}
		}
	}
	x.barred[wants] = slices.Clip(names)
	return x.barred[wants]
}

// barredBy lists the reporting hosts against which there is a reason. It is for guests to which no two hosts are alike.
func (x *Index) barredBy(why func(*picture.Host) *reason.Reason) (names []string) {
	for _, host := range x.p.Hosts {
		if host.Report != nil && why(host) != nil {
			names = append(names, host.Name)
		}
	}
	return slices.Clip(names)
}

func unsafe(words string) *reason.Reason {
	if words == "" {
		return nil
	}
	return reason.Unsafe.With(words)
}

// WithCause adds to a reason why there is no room the cause that Xen's default install gives, if that may be it.
func WithCause(p *picture.Picture, noRoom *reason.Reason) *reason.Reason {
	var unsized reason.Names
	for _, host := range p.Hosts {
		if host.Open() && host.Report.GetFacts().GetUnsizedDom0() {
			unsized = append(unsized, host.Name)
		}
	}
	if noRoom == nil || len(unsized) == 0 {
		return noRoom
	}
	return reason.UnsizedDom0.With(noRoom, unsized)
}
