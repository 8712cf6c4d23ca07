package sched

import (
	"fmt"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// NameKey is the same for two names that a reader would take for one: those that differ
// only in letter case, spaces, invisible characters, the kind of dash, or Unicode form.
func NameKey(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return strings.ToLower(name)
	}
	return norm.NFKD.String(strings.Map(func(r rune) rune {
		switch {
		case unicode.In(r, unicode.White_Space, unicode.Cc, unicode.Cf, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point):
			return -1
		case unicode.Is(unicode.Dash, r):
			return '-'
		}
		return r
	}, cases.Fold().String(norm.NFKD.String(name))))
}

// Spellings holds the first spelling of each name of one kind, by its NameKey.
type Spellings map[string]string

// First returns the spelling that a name had when it was first met.
func (s Spellings) First(name string) string {
	key := NameKey(name)
	first, met := s[key]
	if !met {
		s[key], first = name, name
	}
	return first
}

// CheckNames returns an error if a host, a zone, a job or a group is spelt in two ways.
// The planner would take them for two, and so drop the rule that they were meant to make.
// Every function that takes a problem makes this check, unless ExactNames is set.
func (p Problem) CheckNames() (err error) {
	checker := func(kind string) func(...string) {
		spellings := Spellings{}
		return func(names ...string) {
			for _, name := range names {
				if name == "" || err != nil {
					continue
				}
				if first := spellings.First(name); first != name {
					err = fmt.Errorf("the %ss %+q and %+q look alike: spell them the same, or make them plainly different", kind, first, name)
				}
			}
		}
	}
	host, zone, job, together := checker("host"), checker("zone"), checker("job"), checker("group")
	apart, apartZones, softApart, softApartZones := checker("group"), checker("group"), checker("group"), checker("group")
	for _, h := range p.Hosts {
		host(h.Name)
		zone(h.Zone)
	}
	for i := range p.VMs {
		v := &p.VMs[i]
		host(v.Allowed...)
		host(v.Avoid...)
		host(v.Prefer...)
		job(v.Job)
		together(v.Together)
		apart(v.Apart...)
		apartZones(v.ApartZones...)
		softApart(v.SoftApart...)
		softApartZones(v.SoftApartZones...)
	}
	return err
}
