package lab

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// Each host has two links. The cluster's is for vcsched and guests, and can be
// cut. The other carries only the lab's commands, so a cut host can be inspected.
func (l *Lab) makeBridges() error {
	return l.ip("link set lo up",
		"link add cluster up type bridge", "address add "+Address+"/24 dev cluster",
		"link set cluster address 02:00:00:00:00:01",
		"link add control up type bridge", "address add 198.51.100.1/24 dev control",
		"link set control address 02:00:00:00:00:02")
}

func (h *Host) makeLinks() error {
	return h.lab.ip("tuntap add "+h.Name+" mode tap", "link set "+h.Name+" master cluster up",
		"tuntap add "+h.Name+"c mode tap", "link set "+h.Name+"c master control up")
}

func (l *Lab) ip(commands ...string) error {
	batch := exec.Command("ip", "-batch", "-")
	batch.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	_, err := l.Output(batch)
	return err
}

// Cut drops every packet on the host's link, without a word to either end.
func (h *Host) Cut() error { return h.lab.ip("link set " + h.Name + " nomaster") }

// Mend undoes Cut.
func (h *Host) Mend() error { return h.lab.ip("link set " + h.Name + " master cluster") }

// Captured returns a pcap file of the host's link since it booted. It needs Options.Capture.
func (h *Host) Captured() ([]byte, error) {
	capture, err := os.ReadFile(h.file("pcap"))
	if err != nil {
		return nil, fmt.Errorf("no capture of %s: %w", h.Name, err)
	}
	return capture, nil
}
