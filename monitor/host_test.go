package monitor

import (
	"math"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/vcsched/vcsched/xenctl"
)

func TestJudgeMemory(t *testing.T) {
	const GiB = 1 << 30
	for says, want := range map[xenctl.GuestMemory]MemoryDemand{
		{}:                                     {},
		{Total: 8 * GiB, Available: 4 * GiB}:   {Bytes: 4 * GiB},
		{Total: 8 * GiB, Available: GiB / 4}:   {Bytes: 31 * GiB / 4, Short: true},
		{Total: 8 * GiB, Available: 7 * GiB}:   {Bytes: GiB, Oversized: true},
		{Total: 8 * GiB, Available: 9 * GiB}:   {},
		{Total: 8 * GiB, Available: -1}:        {},
		{Total: math.MaxInt64, Available: GiB}: {},
	} {
		if got := JudgeMemory(8*GiB, says); got != want {
			t.Errorf("%+v: got %+v, want %+v", says, got, want)
		}
	}
}

func TestNetworkRates(t *testing.T) {
	devices := func(vifIndex int, bytes uint64) []netlink.Link {
		counted := &netlink.LinkStatistics{RxBytes: bytes, TxBytes: bytes}
		return []netlink.Link{
			&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1, Name: "lo", Flags: net.FlagLoopback}},
			&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 2, Name: "card", Flags: net.FlagRunning, Statistics: counted}},
			&netlink.Device{LinkAttrs: netlink.LinkAttrs{
				Index: vifIndex, Name: "web", HardwareAddr: net.HardwareAddr{0xfe, 0xff, 0xff, 0xff, 0xff, 0xff}, Statistics: counted,
			}},
		}
	}
	var n Network
	n.update(devices(3, 1000), time.Unix(0, 0))
	want := []Link{{Name: "card", Up: true, Uplink: true, Traffic: 500}, {Name: "web", Traffic: 500}}
	if got := n.update(devices(3, 1500), time.Unix(2, 0)); !slices.Equal(got, want) {
		t.Errorf("got %+v", got)
	}
	if got := n.update(devices(4, 9000), time.Unix(4, 0)); got[1].Traffic != 0 {
		t.Errorf("a new interface of an old name has %v", got[1].Traffic)
	}
}

func TestReadsThisMachine(t *testing.T) {
	if memory, err := Dom0Memory(t.Context()); err != nil || memory.Available <= 0 || memory.Available > memory.Total {
		t.Errorf("%+v, %v", memory, err)
	}
	if links, err := new(Network).Read(); err != nil || slices.ContainsFunc(links, func(l Link) bool { return l.Name == "lo" }) {
		t.Errorf("%+v, %v", links, err)
	}
}
