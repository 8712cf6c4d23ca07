package sim

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"sync"
	"time"

	"github.com/vcsched/vcsched/xenctl"
)

// ErrFrozen is the result of a write that DRBD holds back, and that its guest does not see completed.
var ErrFrozen = errors.New("the disk is frozen")

// promotionPatience is how long the fence-peer handler lets a promotion wait for leave.
const promotionPatience = 45 * time.Second

// Mirror is a DRBD resource of one volume between two hosts. Its link is up unless it is cut, and it resyncs at once.
type Mirror struct {
	resource, device string
	mark             uint64
	freezes          bool

	mu    sync.Mutex
	sides [2]side
	cuts  int
	// linked follows from the rest, in connect.
	linked bool
}

type side struct {
	host                      *Host
	off, primary, two, asking bool
	// standsAlone follows a refusal, until Reconnect.
	standsAlone bool
	// leave is the agent's, and alone says that DRBD has acted on it.
	leave, alone bool
	// ahead says that it has writes which its peer lacks.
	ahead bool
	value uint64
}

var _ xenctl.Mirrorer = (*Host)(nil)

// NewMirror brings a resource up as /dev/drbdMINOR, with the first host primary. With freezes, its policy is resource-and-stonith.
func NewMirror(resource string, minor int, first, second *Host, freezes bool) *Mirror {
	sum := fnv.New64a()
	sum.Write([]byte(resource))
	m := &Mirror{resource: resource, device: fmt.Sprint("/dev/drbd", minor), mark: sum.Sum64(), freezes: freezes, linked: true}
	m.sides = [2]side{{host: first, primary: true}, {host: second}}
	for _, h := range []*Host{first, second} {
		h.mu.Lock()
		h.mirrors = append(h.mirrors, m)
		h.mu.Unlock()
	}
	return m
}

// Disk is the volume, for a guest's configuration.
func (m *Mirror) Disk() xenctl.Disk { return xenctl.Disk{Target: m.device, Writable: true} }

// Cut breaks the link until mend is called.
func (m *Mirror) Cut() (mend func()) {
	m.with(nil, func(_, _ *side) { m.cuts++ })
	return func() { m.with(nil, func(_, _ *side) { m.cuts-- }) }
}

// SetPower takes one host's half down, or brings it up as a secondary.
func (m *Mirror) SetPower(h *Host, on bool) {
	m.with(h, func(own, _ *side) {
		if own.off == on {
			*own = side{host: h, off: !on, ahead: own.ahead, value: own.value}
		}
	})
}

// MirrorTruth is what neither host alone can know.
type MirrorTruth struct {
	Primaries int
	// TwoAllowed says that either host would allow two primaries, and Split that each has writes which the other lacks.
	TwoAllowed, Split bool
	// Parted says that either has given up on the other.
	Parted bool
}

// Truth returns the resource as it is.
func (m *Mirror) Truth() (truth MirrorTruth) {
	m.with(nil, func(a, b *side) {
		truth.TwoAllowed, truth.Split = a.two || b.two, a.ahead && b.ahead
		truth.Parted = a.standsAlone || b.standsAlone
		for _, s := range m.sides {
			if s.primary {
				truth.Primaries++
			}
		}
	})
	return truth
}

// with calls do with a host's side and its peer's.
func (m *Mirror) with(h *Host, do func(own, peer *side)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	own, peer := &m.sides[0], &m.sides[1]
	if peer.host == h {
		own, peer = peer, own
	}
	do(own, peer)
	m.connect()
}

func (m *Mirror) connect() {
	a, b := &m.sides[0], &m.sides[1]
	// DRBD refuses a split brain, hosts that differ in their options, and to overwrite a primary.
	refused := a.ahead && b.ahead || a.two != b.two || a.primary && b.primary && !a.two || a.ahead && b.primary || b.ahead && a.primary
	met := m.cuts == 0 && !a.off && !b.off && !a.standsAlone && !b.standsAlone
	if m.linked = met && !refused; met && refused {
		a.standsAlone, b.standsAlone, a.two, b.two = true, true, false, false
	}
	for i := range m.sides {
		own, peer := &m.sides[i], &m.sides[1-i]
		if own.alone = !m.linked && (own.alone || own.leave && (own.primary || own.asking)); m.linked && own.ahead {
			peer.value, own.ahead = own.value, false
		}
	}
}

func (m *Mirror) write(h *Host, value uint64) (err error) {
	m.with(h, func(own, peer *side) {
		switch {
		case !own.primary:
			err = fmt.Errorf("%s is secondary under its guest", m.device)
		case m.linked:
			own.value, peer.value = value, value
		case m.freezes && !own.alone:
			err = ErrFrozen
		default:
			own.value, own.ahead = value, true
		}
	})
	return err
}

func (m *Mirror) read(h *Host) (value uint64) {
	m.with(h, func(own, _ *side) { value = own.value })
	return value
}

// mirrorOf returns nil for a disk that is on none. The caller holds the host's lock.
func (h *Host) mirrorOf(disk xenctl.Disk) *Mirror {
	if i := slices.IndexFunc(h.mirrors, func(m *Mirror) bool { return m.device == disk.Target }); i >= 0 {
		return h.mirrors[i]
	}
	return nil
}

// openDisks fails, as the back end does, for a disk that is not primary.
func (h *Host) openDisks(d *domain) (err error) {
	for _, disk := range d.Config.Disks {
		if m := h.mirrorOf(disk); m != nil {
			m.with(h, func(own, _ *side) {
				if !own.primary {
					err = fmt.Errorf("guest %q: %s cannot be opened, since it is secondary", d.Name, m.device)
				}
			})
		}
	}
	return err
}

// Mirrors implements xenctl.Mirrorer.
func (h *Host) Mirrors(ctx context.Context) (mirrors []xenctl.Mirror, _ error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, m := range h.mirrors {
		m.with(h, func(own, peer *side) {
			role := map[bool]string{true: "Primary", false: "Secondary"}
			state := fmt.Sprintf("Connected %s/%s UpToDate/UpToDate", role[own.primary], role[peer.primary])
			if !m.linked {
				link := map[bool]string{true: "StandAlone", false: "WFConnection"}[own.standsAlone]
				state = fmt.Sprintf("%s %s/Unknown UpToDate/DUnknown", link, role[own.primary])
			}
			if !own.off {
				mirrors = append(mirrors, xenctl.Mirror{
					Resource: m.resource, Mark: m.mark, Devices: []string{m.device}, State: state, Primary: own.primary, PeerPrimary: m.linked && peer.primary,
					Linked: m.linked, StandsAlone: own.standsAlone, Current: true, InSync: m.linked, Freezes: m.freezes, Asking: own.asking,
				})
			}
		})
	}
	return mirrors, ctx.Err()
}

// onMirror also says whether a domain has the resource open.
func (h *Host) onMirror(ctx context.Context, resource string, do func(m *Mirror, own, peer *side, open bool) error) (err error) {
	h.lock()
	defer h.mu.Unlock()
	i := slices.IndexFunc(h.mirrors, func(m *Mirror) bool { return m.resource == resource })
	if i < 0 || ctx.Err() != nil {
		return errors.Join(ctx.Err(), fmt.Errorf("cannot reach the resource %s", resource))
	}
	m := h.mirrors[i]
	open := slices.ContainsFunc(h.domains, func(d *domain) bool {
		return d.state != xenctl.Dying && slices.ContainsFunc(d.Config.Disks, func(disk xenctl.Disk) bool { return disk.Target == m.device })
	})
	m.with(h, func(own, peer *side) { err = do(m, own, peer, open) })
	return err
}

// SetPrimary implements xenctl.Mirrorer.
func (h *Host) SetPrimary(ctx context.Context, resource string, primary bool) error {
	for deadline := time.Now().Add(promotionPatience); ; time.Sleep(time.Second / 4) {
		asking := false
		err := h.onMirror(context.WithoutCancel(ctx), resource, func(m *Mirror, own, peer *side, open bool) error {
			own.asking = false
			switch {
			case own.off:
				return errors.New("the resource is down")
			case own.primary == primary:
			case !primary && open:
				return errors.New("device is held open by someone")
			case primary && m.linked && peer.primary && !own.two:
				return errors.New("multiple primaries not allowed by config")
			case primary && !m.linked && m.freezes && !own.alone:
				asking = time.Now().Before(deadline) && ctx.Err() == nil
				own.asking = asking
				return errors.New("refusing to be primary while the peer is not outdated")
			}
			own.primary = primary
			return nil
		})
		if !asking {
			return err
		}
	}
}

// AllowTwoPrimaries implements xenctl.Mirrorer.
func (h *Host) AllowTwoPrimaries(ctx context.Context, resource string, allow bool) error {
	return h.onMirror(ctx, resource, func(m *Mirror, own, peer *side, _ bool) error {
		if m.linked && own.primary && peer.primary && !allow {
			return errors.New("can not unset allow_two_primaries as long as both are primary")
		}
		if own.two = allow; m.linked {
			peer.two = allow
		}
		return nil
	})
}

// Reconnect implements xenctl.Mirrorer.
func (h *Host) Reconnect(ctx context.Context, resource string) error {
	return h.onMirror(ctx, resource, func(_ *Mirror, own, _ *side, _ bool) error {
		own.standsAlone = false
		return nil
	})
}

// LetAlone implements xenctl.Mirrorer.
func (h *Host) LetAlone(ctx context.Context, resource string, alone bool) error {
	return h.onMirror(ctx, resource, func(_ *Mirror, own, _ *side, _ bool) error {
		own.leave = alone
		return nil
	})
}
