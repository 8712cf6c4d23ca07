//go:build xen

package lab_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vcsched/vcsched/lab"
)

// gatedHook holds libvirt at each step for which the test has made a gate, until that is opened.
const gatedHook = `mkdir -p /etc/libvirt/hooks; cat >/etc/libvirt/hooks/libxl <<'END'
#!/bin/sh
gate=/mnt/gate/$(cat /etc/hostname).$2
[ -e $gate ] || exit 0
: >$gate.reached
while [ -e $gate ]; do sleep 0.3; done
END
chmod +x /etc/libvirt/hooks/libxl`

// libvirtPoints are where a move is held: at a step of one host's libvirt, and then perhaps by stopping an agent.
var libvirtPoints = []struct {
	name, step string
	onSource   bool
	further    func(m move, open func()) (proceed func())
}{
	{name: "Prepare", step: "migrate"},
	{name: "Perform", step: "start", further: func(m move, open func()) func() {
		open()
		m.awaitCopy(m.target, m.guest)
		return func() {}
	}},
	// The guest is suspended, the target has all of it, and both hosts are primary.
	{name: "Finish", step: "started"},
	// The source has given its permission, and the target has yet to read it.
	{name: "Permission", step: "started", further: func(m move, open func()) func() {
		m.signalAgent(m.source, "STOP")
		open()
		on(m.t, m.target, "until "+lab.Virsh+"domjobinfo "+m.guest+" | grep -q None; do sleep 0.3; done; sleep 1")
		m.signalAgent(m.target, "STOP")
		m.signalAgent(m.source, "CONT")
		on(m.t, m.source, "for try in $(seq 50); do grep -q permitted /run/vcsched-libvirt/*.json && exit; sleep 0.2; done; false")
		return func() { m.signalAgent(m.target, "CONT") }
	}},
	// The guest runs on the target, and the source still has its definition.
	{name: "Confirm", step: "stopped", onSource: true},
}

func (m move) signalAgent(h *lab.Host, signal string) { _ = m.agents[h].Signal(m.t.Context(), signal) } // it may have been killed

func (m move) killLibvirt(h *lab.Host) (restart func()) {
	on(m.t, h, "kill -KILL $(cat /run/libvirtd.pid)")
	return func() { must(m.t, h.StartLibvirt(m.t.Context())) }
}

func (m move) awaitLink(h *lab.Host, state string) {
	eventually(m.t, "DRBD to be in "+state, func() error {
		return expect(strings.HasPrefix(on(m.t, h, "drbdadm cstate r0"), state), "it is not")
	})
}

func (m move) cutMirror() (mend func()) {
	must(m.t, m.target.Cut())
	return func() {
		m.awaitLink(m.source, "WFConnection")
		must(m.t, m.target.Mend())
	}
}

// partMirror has the link come back when only the source has forbidden two primaries again.
func (m move) partMirror() (mend func()) {
	restart, mendLink := m.killAgent(m.target), m.cutMirror()
	return func() {
		m.awaitLink(m.target, "WFConnection")
		m.awaitLink(m.source, "WFConnection")
		on(m.t, m.source, "drbdadm net-options --allow-two-primaries=no r0")
		mendLink()
		m.awaitLink(m.target, "StandAlone")
		restart()
	}
}

// TestLibvirtFaults has one guest, on DRBD. Its parts can be run alone, as with -run LibvirtFaults/Finish/CutLink.
func TestLibvirtFaults(t *testing.T) {
	l := boot(t, lab.Options{})
	eachHost(t, l, func(h *lab.Host) error {
		if _, err := h.Run(t.Context(), gatedHook); err != nil {
			return err
		}
		return h.StartLibvirt(t.Context())
	})
	c := startCluster(t, l, dozing)
	c.run(t, "set", "mode=caps", "idle_timeout=25s")
	define(t, c, l.Hosts[0], lab.Guest{Name: "tiny", Work: lab.Steady(0.02), Disks: []lab.Disk{mirror(t, l, "r0", 0)}})

	for _, point := range libvirtPoints {
		for _, fault := range []struct {
			name   string
			strike func(m move) (heal func())
		}{
			{"KillSource", func(m move) func() { return m.killAgent(m.source) }},
			{"KillTarget", func(m move) func() { return m.killAgent(m.target) }},
			{"KillSourceLibvirt", func(m move) func() { return m.killLibvirt(m.source) }},
			{"KillTargetLibvirt", func(m move) func() { return m.killLibvirt(m.target) }},
			{"CutLink", move.cutMirror},
			{"Parted", move.partMirror},
		} {
			if fault.name == "Parted" && point.name != "Finish" {
				continue
			}
			passed := t.Run(point.name+"/"+fault.name, func(t *testing.T) {
				m := move{c, t, "tiny", c.Hosts[0], c.Hosts[1]}
				if _, here := guests(t, m.source)[m.guest]; !here {
					m.source, m.target = m.target, m.source
				}
				gate := map[bool]*lab.Host{true: m.source, false: m.target}[point.onSource].Name + "." + point.step
				must(t, os.MkdirAll(m.gate(""), 0o755))
				m.open(gate)
				open, proceed := func() { _ = os.Remove(m.gate(gate)) }, func() {}
				c.retry(t, "vm", "migrate", m.guest, m.target.Name, "--no-wait")
				eventually(t, "the gate", func() error { return os.Remove(m.gate(gate + ".reached")) })
				if point.further != nil {
					proceed = point.further(m, open)
				}
				heal := fault.strike(m)
				open()
				proceed()
				time.Sleep(3 * time.Second) // the rest of the cluster meets the fault
				heal()

				home := m.awaitSettled()
				expectDefinedOn(t, c, m.guest, home, "enable")
				expectPrimary(t, l, "r0", home)
			})
			if !passed {
				for _, h := range l.Hosts {
					t.Log(on(t, h, "xl list; cat /proc/drbd /run/vcsched-libvirt/*; dmesg | tail -40; tail -n 20 /mnt/"+h.Name+"/libvirtd.log /var/log/libvirt/libxl/libxl-driver.log; :"))
				}
				return
			}
		}
	}
	// libvirt must still be watching the guest, or its next reboot would hang.
	home, err := onlyCopy(t, l, "tiny")
	must(t, err)
	on(t, home, lab.Virsh+"shutdown tiny")
	eventually(t, "the guest to go", func() error { return expect(len(guests(t, home)) == 0, "it is still there") })
}
