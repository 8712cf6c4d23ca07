package sched

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// A Reason is an explanation as data: a kind, and the values that the kind names.
// The zero value is no reason. Branch on Kind, never on the words.
type Reason struct {
	Kind              ReasonKind
	Host, Zone, Group string
	// Other is a second VM or host.
	Other string
	// Together names the group with which the VM moves, if there is one.
	Together             string
	Bytes, Limit         Bytes
	Need, Gets           Cores
	Count                int
	Yield, Before, After float64
	// WithNew says that Before is not the yield now, but that with the new VMs started and nothing moved.
	WithNew bool
}

// ReasonKind tells reasons apart. There are more kinds than those named here,
// which are the ones that a caller may have cause to act on.
type ReasonKind string

// Why a VM moves, or should.
const (
	HostDrains       ReasonKind = "host-drains"        // Host
	NotAllowed       ReasonKind = "not-allowed"        // Host
	SharesHost       ReasonKind = "shares-host"        // Host, with Other of the apart Group
	SharesZone       ReasonKind = "shares-zone"        // Zone, with Other of the apart Group
	AwayFromGroup    ReasonKind = "away-from-group"    // its together Group is on Count hosts
	Spreads          ReasonKind = "spreads"            // its soft Group, by leaving Host
	Prefers          ReasonKind = "prefers"            // Host, to which it goes
	Overfull         ReasonKind = "overfull"           // Host, by Bytes
	JoinsGroup       ReasonKind = "joins-group"        // the together Group, on Host
	MakesRoom        ReasonKind = "makes-room"         // on Host, for Other
	Parks            ReasonKind = "parks"              // on Host, on its way to Other
	Relieves         ReasonKind = "relieves"           // Host, whose lowest yield goes from Before to After
	ShortOfGuarantee ReasonKind = "short-of-guarantee" // on Host it Gets less than its guaranteed Need

	frees  ReasonKind = "frees"
	chosen ReasonKind = "chosen"
)

// What keeps a VM from a host.
const (
	IsPinned          ReasonKind = "pinned"
	OverBudget        ReasonKind = "over-budget"          // Bytes pass the whole budget, which is Limit
	BudgetSpent       ReasonKind = "budget-spent"         // Bytes pass the Limit that is left
	OverMoveLimit     ReasonKind = "over-move-limit"      // of Count moves
	NoMemory          ReasonKind = "no-memory"            // it needs Bytes and Host has Limit; Count is the hosts that rules leave, if they leave out any
	RivalsEverywhere  ReasonKind = "rivals-everywhere"    // of the apart Group, on all Count hosts
	RivalsInEveryZone ReasonKind = "rivals-in-every-zone" // likewise
	Scattered         ReasonKind = "scattered"            // the together Group is on several hosts

	noMemoryWithGroup ReasonKind = "no-memory-with-group"
	noMemoryInAll     ReasonKind = "no-memory-in-all"
	pinnedToDownHost  ReasonKind = "pinned-to-down-host"
	noHostUp          ReasonKind = "no-host-up"
	noHostAllowed     ReasonKind = "no-host-allowed"
	roomTooLate       ReasonKind = "room-too-late"
	noRoomForAll      ReasonKind = "no-room-for-all"
	leftOut           ReasonKind = "left-out"
	gaveUp            ReasonKind = "gave-up"
)

// Why a move is refused, beside IsPinned, OverBudget, BudgetSpent and OverMoveLimit.
const (
	HostClosed       ReasonKind = "host-closed"         // Host is not up
	Barred           ReasonKind = "barred"              // from Host, by Allowed or Avoid
	ShortOfMemory    ReasonKind = "short-of-memory"     // Host, by Bytes
	MeetsRival       ReasonKind = "meets-rival"         // Other of the apart Group, on Host
	MeetsRivalInZone ReasonKind = "meets-rival-in-zone" // Other of the apart Group, in Zone
	SplitsGroup      ReasonKind = "splits-group"        // the together Group, over Count hosts

	noSuchVM     ReasonKind = "no-such-vm"
	noSuchHost   ReasonKind = "no-such-host"
	alreadyThere ReasonKind = "already-there"
)

// What a whole plan does, and what keeps it from helping the worst host.
const (
	AllSatisfied ReasonKind = "all-satisfied"

	asItIs          ReasonKind = "as-it-is"
	noVMs           ReasonKind = "no-vms"
	changesMinimum  ReasonKind = "changes-minimum"
	keepsMinimum    ReasonKind = "keeps-minimum"
	staysLow        ReasonKind = "stays-low"
	outOfScope      ReasonKind = "out-of-scope"
	allNew          ReasonKind = "all-new"
	noBudget        ReasonKind = "no-budget"
	noMovesAllowed  ReasonKind = "no-moves-allowed"
	allPinned       ReasonKind = "all-pinned"
	noSpareCPU      ReasonKind = "no-spare-cpu"
	noFasterHost    ReasonKind = "no-faster-host"
	allTooDear      ReasonKind = "all-too-dear"
	cancelled       ReasonKind = "cancelled"
	noRoomElsewhere ReasonKind = "no-room-elsewhere"
	noGainFound     ReasonKind = "no-gain-found"
)

// String puts the reason into English. The words may change between releases.
func (r Reason) String() string {
	subject := "it"
	if r.Together != "" {
		subject = "its together group"
	}
	switch r.Kind {
	case HostDrains:
		return r.Host + " is draining"
	case NotAllowed:
		return r.Host + " is not among its allowed hosts"
	case SharesHost:
		return fmt.Sprintf("it shares %s with %s, of its apart group %s", r.Host, r.Other, r.Group)
	case SharesZone:
		return fmt.Sprintf("it shares the zone %s with %s, of its apart group %s", r.Zone, r.Other, r.Group)
	case AwayFromGroup:
		return fmt.Sprintf("its together group %s is on %d hosts", r.Group, r.Count)
	case Spreads:
		return fmt.Sprintf("spreads its group %s more evenly", r.Group)
	case Prefers:
		return "it prefers " + r.Host
	case Overfull:
		return fmt.Sprintf("the VMs on %s pass its memory by %s", r.Host, size(r.Bytes))
	case JoinsGroup:
		return fmt.Sprintf("joins its together group %s on %s", r.Group, r.Host)
	case MakesRoom:
		return fmt.Sprintf("makes room on %s for %s", r.Host, r.Other)
	case Parks:
		return fmt.Sprintf("parks on %s until %s has room for it", r.Host, r.Other)
	case Relieves:
		return fmt.Sprintf("relieves %s, whose lowest yield goes %s", r.Host, r.describeChange())
	case ShortOfGuarantee:
		return fmt.Sprintf("it gets %.2f of its %.2f guaranteed cores, because the guarantees on %s pass that host's CPU", r.Gets, r.Need, r.Host)
	case chosen:
		return "as " + r.Other + " chose"
	case frees:
		return fmt.Sprintf("frees %.2f cores and %s on %s", r.Need, size(r.Bytes), r.Host)

	case IsPinned:
		return subject + " is pinned"
	case OverBudget:
		return fmt.Sprintf("moving %s costs %s, more than the whole budget of %s", subject, size(r.Bytes), size(r.Limit))
	case BudgetSpent:
		return fmt.Sprintf("moving %s costs %s and %s of the budget is left", subject, size(r.Bytes), size(r.Limit))
	case OverMoveLimit:
		return fmt.Sprintf("moving %s would pass the limit of %s", subject, count(r.Count, "move"))
	case NoMemory, noMemoryWithGroup:
		where := "the most free"
		if r.Kind == noMemoryWithGroup {
			where = "the rest of its together group"
		} else if r.Count > 0 {
			where += " of the hosts that its rules allow"
		}
		return fmt.Sprintf("%s needs %s of memory and %s, with %s, has %s free, %s short",
			strings.TrimSpace(subject+" "+r.Together), size(r.Bytes), r.Host, where, size(r.Limit), size(r.Bytes-r.Limit))
	case RivalsEverywhere:
		return fmt.Sprintf("every host that it may go to (%d) runs a VM of its apart group %s", r.Count, r.Group)
	case RivalsInEveryZone:
		return fmt.Sprintf("every host that it may go to (%d) is in a zone with a VM of its apart group %s", r.Count, r.Group)
	case noRoomForAll:
		return "there is no room for all the VMs that start with it"
	case Scattered:
		return fmt.Sprintf("its together group %s is on several hosts, and none can take it whole within the rules and limits", r.Group)
	case noMemoryInAll:
		return fmt.Sprintf("the VMs to place need %s of memory and the hosts have %s free, %s short", size(r.Bytes), size(r.Limit), size(r.Bytes-r.Limit))
	case pinnedToDownHost:
		return fmt.Sprintf("%s is pinned to %s, which is down", r.Other, r.Host)
	case noHostUp:
		return "there is no host up to take it"
	case noHostAllowed:
		return "it may go to none of the hosts that are up"
	case roomTooLate:
		return r.Host + " has room for it only after this plan's moves"
	case leftOut:
		return r.Other + " gave it no host"
	case gaveUp:
		return fmt.Sprintf("%s gave up, though the VMs fit in memory; try the algorithm %s", r.Other, Auto)

	case HostClosed:
		return r.Host + " takes no VMs"
	case Barred:
		return "it may not go to " + r.Host
	case ShortOfMemory:
		return fmt.Sprintf("%s is %s short of memory", r.Host, size(r.Bytes))
	case MeetsRival:
		return fmt.Sprintf("%s runs %s, of its apart group %s", r.Host, r.Other, r.Group)
	case MeetsRivalInZone:
		return fmt.Sprintf("%s, of its apart group %s, runs in the zone %s", r.Other, r.Group, r.Zone)
	case SplitsGroup:
		return fmt.Sprintf("its together group %s would be on %d hosts", r.Group, r.Count)
	case noSuchVM:
		return "there is no such VM"
	case noSuchHost:
		return "there is no such host"
	case alreadyThere:
		return "it is there already"

	case AllSatisfied:
		return "no moves: every VM gets all the CPU that it needs"
	case asItIs:
		return "this is the current placement; no moves were considered"
	case noVMs:
		return "no moves: there are no VMs"
	case changesMinimum:
		return "the minimum yield goes " + r.describeChange()
	case keepsMinimum:
		if r.Host == "" {
			return fmt.Sprintf("the minimum yield stays at %.2f", r.Yield)
		}
		return fmt.Sprintf("the minimum yield stays at %.2f, and on %s the lowest goes %s", r.Yield, r.Host, r.describeChange())
	case staysLow:
		return fmt.Sprintf("no moves: the lowest yield on %s is %.2f", r.Host, r.Yield)
	case outOfScope:
		return "but this plan makes no moves for yield"
	case allNew:
		return "and its VMs are all new"
	case noBudget:
		return "but the budget is 0"
	case noMovesAllowed:
		return "but the limit on moves is 0"
	case allPinned:
		return "but none of its VMs may move"
	case noSpareCPU:
		return "and the hosts that are up have next to no CPU to spare"
	case noFasterHost:
		return "as a VM there has too few vCPUs for its need at that speed, and no faster host has CPU to spare"
	case allTooDear:
		return fmt.Sprintf("but its cheapest move costs %s and the budget is %s", size(r.Bytes), size(r.Limit))
	case cancelled:
		return "but the search was cancelled"
	case noRoomElsewhere:
		return "but no other host has the memory for one of its VMs and is allowed to take it"
	case noGainFound:
		return "and no plan was found that raises it"
	}
	return string(r.Kind)
}

func describeMove(why Reason) string {
	if why.Together != "" {
		return why.String() + "; moves with its together group " + why.Together
	}
	return why.String()
}

func describeStuck(why, obstacle Reason) string {
	switch {
	case why.Kind == "" || obstacle.Kind == "":
		return why.String() + obstacle.String()
	case obstacle.Kind == Scattered:
		return why.String() + ", and " + obstacle.String()
	}
	return why.String() + ", but " + obstacle.String()
}

func describeRefusal(left []string, obstacle, total Reason) string {
	switch {
	case total.Kind != "" && len(left) > 1:
		// Which ones are left over is chance, and so is what stopped the first.
		return fmt.Sprintf("%s; %s does not fit, with %d more", total, left[0], len(left)-1)
	case total.Kind != "":
		return fmt.Sprintf("%s; %s does not fit: %s", total, left[0], obstacle)
	case len(left) > 1:
		return fmt.Sprintf("%s does not fit: %s; also left over: %s", left[0], obstacle, someOf(left[1:]))
	}
	return fmt.Sprintf("%s does not fit: %s", left[0], obstacle)
}

func (c *cluster) describePlan(plan Plan) string {
	text := plan.Why.String()
	if len(plan.Migrations) > 0 {
		forced := ""
		if plan.Why.Count > 0 {
			forced = fmt.Sprintf(", %d for a drain, a rule or a new VM", plan.Why.Count)
		}
		text = fmt.Sprintf("%s (%s)%s: %s", count(len(plan.Migrations), "move"), size(plan.MigratedBytes), forced, text)
	}
	if plan.Obstacle.Kind != "" {
		text += ", " + plan.Obstacle.String()
	}
	if plan.Obstacle.Kind == noGainFound {
		text += c.problem.describeLimits()
	}
	if n := len(plan.Stuck); n > 0 {
		text += fmt.Sprintf("; %s should move and cannot", count(n, "VM"))
	}
	return text
}

func (p *Problem) describeLimits() (text string) {
	if p.MinGain > 0 {
		text += fmt.Sprintf(" by the minimum gain of %g", p.MinGain)
	}
	if p.Budget != nil {
		text += " within the budget of " + size(*p.Budget)
	}
	if p.MaxMoves != nil {
		text += " in " + count(*p.MaxMoves, "move")
	}
	return text
}

// size writes an amount of memory for people.
func size(b Bytes) string {
	units := []string{"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"}
	x := float64(b)
	for x >= 1024 {
		x, units = x/1024, units[1:]
	}
	return strconv.FormatFloat(math.Round(x*100)/100, 'f', -1, 64) + units[0]
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// someOf lists the first few names.
func someOf(names []string) string {
	const few = 5
	if len(names) > few {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:few], ", "), len(names)-few)
	}
	return strings.Join(names, ", ")
}

// describeChange writes two yields with enough digits to tell them apart.
func (r Reason) describeChange() string {
	before, after, digits := r.Before, r.After, 2
	for digits < 5 && math.Abs(after-before) < math.Pow10(-digits) {
		digits++
	}
	if r.WithNew {
		return fmt.Sprintf("from %.*f (with the new VMs and no moves) to %.*f", digits, before, digits, after)
	}
	return fmt.Sprintf("from %.*f to %.*f", digits, before, digits, after)
}
