package api

import (
	"math"
	"strings"
	"unicode"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/internal/format/fieldtext"
	"github.com/vcsched/vcsched/internal/format/policyfile"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/sched"
)

// This file takes what people type for what they meant, or refuses it.

// readText fills in the fields that a request gives as text. It must come before any check of them.
func readText(request proto.Message, texts map[string]string) error {
	if err := fieldtext.Fill(request, texts); err != nil {
		return refusal.Invalid("%w", err)
	}
	return nil
}

// changeList is change for a key whose value is a list, which is given with commas between its items.
func changeList(changes *[]string, keys policyfile.Keys, name string, field *[]string, text *string) error {
	if text == nil {
		return nil
	}
	key := keys.Key(name)
	value, err := keys.Value(key, strings.FieldsFunc(*text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })...)
	if err != nil {
		return refusal.Invalid("%s: %w", name, err)
	}
	if value != policyfile.List(*field) {
		*field, *changes = policyfile.Items(value), append(*changes, name+" = "+key.Text(value))
	}
	return nil
}

// findAlike returns the record with a name, or else one whose name looks like it. It passes over those that ended selects.
func findAlike[T any](records map[string]*T, name string, ended func(*T) bool) *T {
	live := func(record *T) bool { return record != nil && (ended == nil || !ended(record)) }
	if live(records[name]) {
		return records[name]
	}
	key := sched.NameKey(name)
	for other, record := range records {
		if sched.NameKey(other) == key && live(record) {
			return record
		}
	}
	return nil
}

// spellZone returns a zone's name as the hosts in it spell it, but for one host, which may be renaming its own.
func spellZone(p *picture.Picture, but *picture.Host, zone string) string {
	spellings := sched.Spellings{}
	for _, host := range p.Hosts {
		if host.Name != but.Name {
			spellings.First(host.ZoneName)
		}
	}
	return spellings.First(zone)
}

// checkCores refuses a stated need or a guarantee that a VM could never use or get.
// It takes 0 vCPUs for a number that is not known.
func checkCores(p *picture.Picture, who string, vcpus uint32, need, guarantee float64) error {
	if _, fastest := p.Speeds(); vcpus > 0 && max(need, guarantee) > float64(vcpus)*max(fastest, 1) {
		return refusal.Invalid("%s has %s, so it can neither need nor be guaranteed %v cores", who, units.Count(vcpus, "vCPU"), max(need, guarantee))
	}
	if guarantee == 0 {
		return nil
	}
	var largest float64
	for _, host := range p.Hosts {
		if host.Report.GetLoad() == nil {
			return nil // it may be the large one
		}
		largest = max(largest, host.Report.Load.Cpu)
	}
	if largest > 0 && guarantee > math.Ceil(largest) {
		return refusal.Invalid("no host can guarantee %v cores: the largest has %.3g for its guests", guarantee, largest)
	}
	return nil
}
