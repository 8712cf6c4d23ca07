package gossip

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/google/renameio/v2"
)

const (
	// rejoinFanout bounds the members contacted in one attempt.
	rejoinFanout = 3
	// maxRemembered bounds the controllers in the peer file.
	maxRemembered   = 16
	peerFileVersion = 1
)

// stayJoined heals partitions and restarts. memberlist does not: once each side
// has given the other up for dead, neither speaks again.
func (n *Node) stayJoined(ctx context.Context) {
	file := peerFile{path: n.config.PeerFile}
	remembered, err := file.load()
	if err != nil {
		n.config.Logger.Warn("ignoring the gossip peer file", "error", err)
	}
	n.roster.remember(remembered)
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
		if err := file.save(n.knownControllers()); err != nil {
			n.config.Logger.Warn("cannot save the gossip peer file", "error", err)
		}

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

// knownControllers lists the other controllers, the living first.
func (n *Node) knownControllers() []Member {
	known := slices.DeleteFunc(n.roster.controllers(), func(m Member) bool { return m.Name == n.config.Name })
	for _, lost := range n.roster.missing() {
		if lost.Controller {
			known = append(known, lost.Member)
		}
	}
	return known[:min(len(known), maxRemembered)]
}

// peerFile keeps controllers across restarts. With no path it keeps nothing.
type peerFile struct {
	path  string
	saved []byte
}

type peerFileContent struct {
	Version     int      `json:"version"`
	Controllers []Member `json:"controllers"`
}

func (f *peerFile) load() ([]Member, error) {
	data, err := os.ReadFile(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var content peerFileContent
	if err := json.Unmarshal(data, &content); err != nil {
		return nil, fmt.Errorf("%s: %w", f.path, err)
	}
	if content.Version != peerFileVersion {
		return nil, fmt.Errorf("%s: unknown version %d", f.path, content.Version)
	}
	for i := range content.Controllers {
		content.Controllers[i].Controller = true
	}
	f.saved = data
	return content.Controllers, nil
}

// save writes only a change, and tries each change once.
func (f *peerFile) save(controllers []Member) error {
	if f.path == "" || len(controllers) == 0 {
		return nil
	}
	data, err := json.Marshal(peerFileContent{peerFileVersion, controllers})
	if err != nil || bytes.Equal(data, f.saved) {
		return err
	}
	f.saved = data
	return renameio.WriteFile(f.path, data, 0o600)
}
