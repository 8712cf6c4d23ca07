package gossip

import (
	"context"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// rejoinFanout bounds the members contacted in one attempt.
const rejoinFanout = 3

// stayJoined heals partitions and restarts. memberlist does not: once each side
// has given the other up for dead, neither speaks again.
func (n *Node) stayJoined(ctx context.Context) {
	for {
		wanted := n.wanted(ctx)
		rand.Shuffle(len(wanted), func(i, j int) { wanted[i], wanted[j] = wanted[j], wanted[i] })
		var joins sync.WaitGroup
		for _, address := range wanted[:min(len(wanted), rejoinFanout)] {
			joins.Go(func() {
				if err := n.Join(address.String()); err != nil {
					n.config.Logger.Debug("cannot reach a gossip member", "address", address, "error", err)
				}
			})
		}
		joins.Wait()

		// Each join exchanges the whole membership, so only a node in need hurries.
		pause := 5 * n.config.ProbeInterval
		if n.stranded() {
			pause = n.config.ProbeInterval
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause/2 + rand.N(pause)):
		}
	}
}

func (n *Node) stranded() bool {
	stats := n.Stats()
	return stats.Members == 1 || stats.Controllers == 0
}

// wanted lists the addresses worth contacting: seeds and controllers that are
// not members, and lost agents too if this node is a controller or stranded.
func (n *Node) wanted(ctx context.Context) []netip.AddrPort {
	var addresses []netip.AddrPort
	for _, seed := range n.config.Seeds {
		resolved, err := resolve(ctx, seed)
		if err != nil {
			n.config.Logger.Debug("cannot resolve a gossip seed", "error", err)
		}
		addresses = append(addresses, resolved...)
	}
	everyone := n.config.OnReport != nil || n.stranded()
	for _, lost := range n.roster.missing() {
		if lost.Controller || everyone {
			addresses = append(addresses, lost.Address)
		}
	}
	slices.SortFunc(addresses, netip.AddrPort.Compare)
	addresses = slices.DeleteFunc(slices.Compact(addresses), n.roster.hasAddress)
	// After a change of address, the node must announce itself until its old self is given up.
	if n.roster.contested.Swap(false) {
		others := slices.DeleteFunc(n.Members(), func(m Member) bool { return m.Name == n.config.Name })
		if len(others) > 0 {
			addresses = append(addresses, others[rand.IntN(len(others))].Address)
		}
	}
	return addresses
}

func resolve(ctx context.Context, address string) ([]netip.AddrPort, error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, streamTimeout)
	defer cancel()
	port, err := net.DefaultResolver.LookupPort(ctx, "tcp", service)
	if err != nil {
		return nil, err
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	var resolved []netip.AddrPort
	for _, ip := range ips {
		resolved = append(resolved, netip.AddrPortFrom(ip.Unmap(), uint16(port)))
	}
	return resolved, err
}
