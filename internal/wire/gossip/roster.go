package gossip

import (
	"cmp"
	"log/slog"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
)

// forgetAfter is how long a member that has gone is still looked for.
const forgetAfter = 72 * time.Hour

// Member is a node of the cluster.
type Member struct {
	Name       string
	Address    netip.AddrPort
	Controller bool
}

// A node's metadata is a byte of version, then a byte of roles. Later versions may only append.
const (
	metaVersion    = 1
	roleController = 1
)

func encodeMeta(controller bool) []byte {
	if controller {
		return []byte{metaVersion, roleController}
	}
	return []byte{metaVersion, 0}
}

func memberOf(node *memberlist.Node) Member {
	ip, _ := netip.AddrFromSlice(node.Addr)
	return Member{node.Name, netip.AddrPortFrom(ip.Unmap(), node.Port), len(node.Meta) > 1 && node.Meta[1]&roleController != 0}
}

func (m Member) node() *memberlist.Node {
	return &memberlist.Node{Name: m.Name, Addr: net.IP(m.Address.Addr().AsSlice()), Port: m.Address.Port()}
}

type lostMember struct {
	Member
	since time.Time
}

// roster follows memberlist's events. memberlist's own list cannot be read
// safely, since it changes nodes in place, and it soon forgets the dead.
type roster struct {
	self   string
	logger *slog.Logger
	// contested is set when others know this node's name at another address.
	contested atomic.Bool

	mu      sync.Mutex
	alive   map[string]Member
	leading map[string]Member // the controllers among alive
	lost    map[string]lostMember
}

func newRoster(self string, logger *slog.Logger) *roster {
	return &roster{self: self, logger: logger,
		alive: map[string]Member{}, leading: map[string]Member{}, lost: map[string]lostMember{}}
}

func (r *roster) NotifyJoin(node *memberlist.Node) {
	r.logger.Debug("gossip member joined", "member", node.Name)
	r.NotifyUpdate(node)
}

func (r *roster) NotifyUpdate(node *memberlist.Node) {
	member := memberOf(node)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.alive[member.Name] = member
	delete(r.lost, member.Name)
	delete(r.leading, member.Name)
	if member.Controller {
		r.leading[member.Name] = member
	}
}

func (r *roster) NotifyLeave(node *memberlist.Node) {
	if node.Name == r.self {
		return
	}
	r.logger.Info("gossip member left or failed", "member", node.Name)
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.alive, node.Name)
	delete(r.leading, node.Name)
	r.lost[node.Name] = lostMember{memberOf(node), time.Now()}
}

func (r *roster) NotifyConflict(existing, _ *memberlist.Node) {
	if existing.Name == r.self {
		r.contested.Store(true)
	}
}

// missing lists the members that have gone, the latest first. A node that is alone forgets none.
func (r *roster) missing() []lostMember {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.alive) > 1 {
		maps.DeleteFunc(r.lost, func(_ string, m lostMember) bool { return time.Since(m.since) > forgetAfter })
	}
	return slices.SortedFunc(maps.Values(r.lost), func(a, b lostMember) int { return b.since.Compare(a.since) })
}

func (r *roster) members() []Member     { return r.sorted(r.alive) }
func (r *roster) controllers() []Member { return r.sorted(r.leading) }

func (r *roster) sorted(members map[string]Member) []Member {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.SortedFunc(maps.Values(members), func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })
}

func (r *roster) isController(name string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.alive[name].Controller
}

func (r *roster) hasAddress(address netip.AddrPort) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, member := range r.alive {
		if member.Address == address {
			return true
		}
	}
	return false
}

func (r *roster) member(name string) (Member, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	member, alive := r.alive[name]
	return member, alive
}

// sample picks up to count other members at random.
func (r *roster) sample(count int, except string) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	var picked []string
	seen := 0
	for name := range r.alive {
		if name == r.self || name == except {
			continue
		}
		seen++
		if len(picked) < count {
			picked = append(picked, name)
		} else if slot := rand.IntN(seen); slot < count {
			picked[slot] = name
		}
	}
	return picked
}

func (r *roster) size() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.alive)
}
