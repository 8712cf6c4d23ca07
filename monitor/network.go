package monitor

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
)

// Link is a network interface of dom0.
type Link struct {
	Name string
	Up   bool
	// Uplink is set for the host's own cards and bonds, as against bridges and guests' interfaces.
	Uplink bool
	// Speed is in bits a second, and zero when unknown.
	Speed int64
	// Traffic is the bytes a second, both ways, since the last reading.
	Traffic float64
}

// Network reads dom0's interfaces by netlink. The zero value is ready.
type Network struct {
	readAt time.Time
	bytes  map[int]uint64 // by index, which a new interface of an old name does not share
}

// Read returns every interface but loopback.
func (n *Network) Read() ([]Link, error) {
	devices, err := netlink.LinkList()
	if err != nil && !errors.Is(err, netlink.ErrDumpInterrupted) {
		return nil, fmt.Errorf("listing dom0's network interfaces: %w", err)
	}
	return n.update(devices, time.Now()), nil
}

func (n *Network) update(devices []netlink.Link, now time.Time) []Link {
	var links []Link
	bytes := make(map[int]uint64, len(devices))
	for _, device := range devices {
		attrs := device.Attrs()
		if attrs.Flags&net.FlagLoopback != 0 {
			continue
		}
		link := Link{Name: attrs.Name, Up: attrs.Flags&net.FlagRunning != 0, Uplink: isUplink(device)}
		if link.Uplink {
			link.Speed = speed(attrs.Name)
		}
		if attrs.Statistics != nil {
			total := attrs.Statistics.RxBytes + attrs.Statistics.TxBytes
			if before, known := n.bytes[attrs.Index]; known && total >= before && now.After(n.readAt) {
				link.Traffic = float64(total-before) / now.Sub(n.readAt).Seconds()
			}
			bytes[attrs.Index] = total
		}
		links = append(links, link)
	}
	n.readAt, n.bytes = now, bytes
	return links
}

func isUplink(device netlink.Link) bool {
	// Netback gives every guest's interface this address, whatever its name.
	isGuests := device.Attrs().HardwareAddr.String() == "fe:ff:ff:ff:ff:ff"
	return !isGuests && (device.Type() == "device" || device.Type() == "bond")
}

// speed comes from sysfs, since rtnetlink does not carry it.
func speed(name string) int64 {
	text, _ := os.ReadFile(filepath.Join("/sys/class/net", name, "speed"))
	megabits, _ := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 32)
	return max(0, megabits) * 1e6
}
