package wishes

import (
	"maps"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/vcsched/vcsched/internal/format/policyfile"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// index finds the entries that match a name, without trying each. It never changes once it is made.
type index struct {
	keys    policyfile.Keys
	entries []*pb.Entry
	// A pattern is under all of its text, its fixed beginning or its fixed end, or else is loose.
	whole, byPrefix, bySuffix map[string][]pattern
	loose                     []pattern
	// longest is the length of the longest beginning or end.
	longest int
	// byTag has the entries that have no pattern.
	byTag map[string][]int
}

type pattern struct {
	entry int
	text  string
}

// indexes are those of one policy.
type indexes struct{ vms, hosts *index }

// known spares each decision the indexing. A policy is replaced whole, and never edited.
var known, _ = lru.New[*pb.Policy, indexes](8)

func indexesOf(policy *pb.Policy) indexes {
	x, found := known.Get(policy)
	if !found {
		x = indexes{newIndex(policyfile.VMKeys, policy.GetVms()), newIndex(policyfile.HostKeys, policy.GetHosts())}
		known.Add(policy, x)
	}
	return x
}

func newIndex(keys policyfile.Keys, entries []*pb.Entry) *index {
	x := &index{keys: keys, entries: entries, whole: map[string][]pattern{}, byPrefix: map[string][]pattern{}, bySuffix: map[string][]pattern{}, byTag: map[string][]int{}}
	for i, entry := range entries {
		if len(entry.Match) == 0 {
			x.byTag[entry.Tag] = append(x.byTag[entry.Tag], i)
		}
		for _, text := range entry.Match {
			switch prefix, suffix := policyfile.Ends(text); {
			case prefix == text:
				x.whole[text] = append(x.whole[text], pattern{i, text})
			case len(suffix) > len(prefix):
				x.bySuffix[suffix], x.longest = append(x.bySuffix[suffix], pattern{i, text}), max(x.longest, len(suffix))
			case prefix != "":
				x.byPrefix[prefix], x.longest = append(x.byPrefix[prefix], pattern{i, text}), max(x.longest, len(prefix))
			default:
				x.loose = append(x.loose, pattern{i, text})
			}
		}
	}
	return x
}

// subject is a VM or a host, as entries see it.
type subject struct {
	// id is a VM's UUID, or a host's name.
	id, name string
	own      *pb.Entry
}

// patterns lists those that match a subject.
func (x *index) patterns(s subject) []pattern {
	found := slices.Concat(x.whole[s.name], x.whole[s.id])
	try := func(patterns []pattern) {
		for _, p := range patterns {
			if policyfile.Matches(p.text, s.name) {
				found = append(found, p)
			}
		}
	}
	for n := 1; n <= min(len(s.name), x.longest); n++ {
		try(x.byPrefix[s.name[:n]])
		try(x.bySuffix[s.name[len(s.name)-n:]])
	}
	try(x.loose)
	return found
}

// matching lists, in order, the places of the entries that match a subject. Its tags are settled
// first, by the entries that need none, so it makes no difference where those stand.
func (x *index) matching(s subject) []int { return x.matchingOf(s, x.patterns(s)) }

func (x *index) matchingOf(s subject, patterns []pattern) (places []int) {
	for _, p := range patterns {
		places = append(places, p.entry)
	}
	slices.Sort(places)
	value, given := s.own.GetValues()[policyfile.Tags]
	for i := len(places) - 1; i >= 0 && !given; i-- {
		value, given = x.entries[places[i]].Values[policyfile.Tags]
	}
	tags := policyfile.Items(value)
	places = slices.DeleteFunc(places, func(i int) bool { return x.entries[i].Tag != "" && !slices.Contains(tags, x.entries[i].Tag) })
	for _, tag := range tags {
		places = append(places, x.byTag[tag]...)
	}
	slices.Sort(places)
	return slices.Compact(places)
}

// giver returns the place of the entry of the file that has the last word on a key, or -1.
func (x *index) giver(places []int, key string) int {
	for _, i := range slices.Backward(places) {
		if _, given := x.entries[i].Values[key]; given {
			return i
		}
	}
	return -1
}

// values returns what the file gives a subject.
func (x *index) values(s subject) map[string]string { return x.merge(x.matching(s)) }

func (x *index) merge(places []int) map[string]string {
	values := map[string]string{}
	for _, i := range places {
		maps.Copy(values, x.entries[i].Values)
	}
	return values
}

// inForce is values with the subject's own over them.
func (x *index) inForce(s subject) map[string]string {
	values := x.values(s)
	maps.Copy(values, s.own.GetValues())
	return values
}
