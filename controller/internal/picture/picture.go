// Package picture joins what the cluster has decided with what its agents report. It only
// reads; decisions are made through package edit.
//
// A record is what the log holds about a host or a VM, and a report what an agent last saw.
// A sighting is a report with the times at which it was sampled and received. A host is
// stale when its report is missing or old, and current when the report is fresh and follows
// this leader's term and the last fence. A host is down once it is known to be off: fenced, or in standby.
// A twin is a second copy of one guest. A footprint is the memory that Xen needs for a
// guest, and room is the memory that a host has neither in use nor reserved.
package picture

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/controller/internal/refusal"
	"github.com/vcsched/vcsched/controller/internal/settings"
	"github.com/vcsched/vcsched/internal/wire/enum"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
	"github.com/vcsched/vcsched/sched"
)

// Picture is the cluster at one moment. Nothing in it may be changed. One of an edit's
// State does not follow later edits: ask the editor for another.
type Picture struct {
	State    *pb.State
	Settings *pb.Settings
	// Now is the cluster's clock.
	Now time.Duration
	// Hosts is sorted by name.
	Hosts []*Host
	// Active holds the migrations that have not ended, by rising id.
	Active []*pb.Migration
	// RollCall, if set, calls hosts and returns the names of those that do not answer. A host
	// that has just failed is current until its report grows old.
	RollCall func(context.Context, []*Host) []string

	term    uint64
	reports map[string]Sighting
	hosts   map[string]*Host
	guests  func() *guests
	// These are worked out when first asked for, as the guests are.
	links      func() map[link]traffic
	budget     func() int64
	worstRatio func() float64
	uses       func() map[string][]use
	preferred  *sync.Map
}

// Host is one host in a picture.
type Host struct {
	Name string
	// Record is nil until the host has been registered.
	Record *pb.HostRecord
	// ZoneName is the record's zone, in one spelling for all hosts whose zones look alike.
	ZoneName string
	// Report is nil if this controller has had none.
	Report *pb.Report
	Age    time.Duration
	// Stale means that the report is missing or too old.
	Stale bool
	// Current means that the report is fresh, and was made after the host heard from
	// this leader and of the last fence. Decisions rest on current reports only.
	Current bool
}

// New pictures the cluster as the leader of a term, or a follower in it, sees it.
func New(state *pb.State, reports map[string]Sighting, now time.Duration, term uint64) *Picture {
	p := &Picture{State: state, Settings: settings.Effective(state.Settings), Now: now, term: term, reports: reports}
	p.findHosts()
	p.findMigrations()
	return p
}

// Again pictures the same reports and settings, with the State as it has been edited since.
func (p *Picture) Again() *Picture {
	again := *p
	registered := 0
	for _, host := range p.Hosts {
		if host.Record != nil && host.Record == p.State.Hosts[host.Name] {
			registered++
		}
	}
	if registered != len(p.Hosts) || registered != len(p.State.Hosts) {
		again.findHosts()
	}
	again.findMigrations()
	return &again
}

func (p *Picture) findHosts() {
	p.hosts = make(map[string]*Host, len(p.State.Hosts))
	lastFence, staleAfter := LastFence(p.State), p.Settings.StaleAfter.AsDuration()
	for name, sighting := range p.reports {
		host := &Host{Name: name, Record: p.State.Hosts[name], Report: sighting.Report, Age: time.Since(sighting.Sampled)}
		host.Stale = host.Age > staleAfter || sighting.Load == nil
		host.Current = !host.Stale && sighting.Progress.GetTerm() == p.term && sighting.Progress.GetRevision() >= lastFence
		if host.Record != nil || host.Age <= staleAfter {
			p.hosts[name] = host
		}
	}
	for name, record := range p.State.Hosts {
		if p.hosts[name] == nil {
			p.hosts[name] = &Host{Name: name, Record: record, Stale: true}
		}
	}
	p.Hosts = slices.SortedFunc(maps.Values(p.hosts), func(a, b *Host) int { return strings.Compare(a.Name, b.Name) })
	zones := sched.Spellings{}
	for _, host := range p.Hosts {
		host.ZoneName = zones.First(host.Record.GetIntent().GetZone())
	}
}

// findMigrations also readies the guests, which are costly and often not asked for.
func (p *Picture) findMigrations() {
	p.Active = nil
	for _, migration := range p.State.Migrations {
		if !Ended(migration) {
			p.Active = append(p.Active, migration)
		}
	}
	slices.SortFunc(p.Active, func(a, b *pb.Migration) int { return cmp.Compare(a.Id, b.Id) })
	p.preferred = &sync.Map{}
	p.guests, p.links = sync.OnceValue(p.findGuests), sync.OnceValue(p.measureLinks)
	p.uses, p.budget, p.worstRatio = sync.OnceValue(p.findUses), sync.OnceValue(p.findBudget), sync.OnceValue(p.findWorstRatio)
}

// LastFence returns the revision at which a host was last fenced.
func LastFence(state *pb.State) uint64 {
	var last uint64
	for _, host := range state.Hosts {
		last = max(last, host.FencedRevision)
	}
	return last
}

// Ended reports whether a migration is over.
func Ended(migration *pb.Migration) bool { return enum.Ended(migration.Phase) }

// ShownSettings are the Settings with the budget that is in force.
func (p *Picture) ShownSettings() *pb.Settings {
	shown := proto.CloneOf(p.Settings)
	shown.Budget = new(p.Budget())
	return shown
}

// Paused reports whether an operator has stopped new migrations.
func (p *Picture) Paused() bool {
	pause := p.State.Pause
	return pause.GetPaused() && (pause.Until == nil || p.Now < pause.Until.AsDuration())
}

// ClockOffset is how far a host's wall clock was ahead of this one in its last report.
func (p *Picture) ClockOffset(host string) (offset time.Duration, known bool) {
	sighting := p.reports[host]
	return sighting.GetSentAt().AsTime().Sub(sighting.Received), sighting.GetSentAt() != nil
}

// Host returns the named host. One that is unknown is stale and empty.
func (p *Picture) Host(name string) *Host {
	if host := p.hosts[name]; host != nil {
		return host
	}
	return &Host{Name: name, Stale: true}
}

// FindHost returns the host that a caller names.
func (p *Picture) FindHost(name string) (*Host, error) {
	if host := p.hosts[name]; host != nil {
		return host, nil
	}
	return nil, refusal.NotFound("no host is named %.100q; 'vcsched host list' shows them", name)
}

// Unheard lists the hosts that could be running something that the picture lacks.
func (p *Picture) Unheard() []string {
	var names []string
	for _, host := range p.Hosts {
		if !host.Current && !host.Down() {
			names = append(names, host.Name)
		}
	}
	return names
}

// Heard counts the hosts whose reports are current.
func (p *Picture) Heard() (count int) {
	for _, host := range p.Hosts {
		if host.Current {
			count++
		}
	}
	return count
}

// Copy returns the host's report of a guest, or nil.
func (h *Host) Copy(uuid string) *pb.VMReport {
	for _, vm := range h.Report.GetVms() {
		if vm.Uuid == uuid {
			return vm
		}
	}
	return nil
}

// Zone names the host's failure domain. Without one, the host is a zone of its own.
func (h *Host) Zone() string {
	if h.ZoneName != "" {
		return "zone " + h.ZoneName
	}
	return h.Name
}
