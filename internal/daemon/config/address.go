package config

import (
	"fmt"
	"net"
	"strconv"
	"strings"

	"github.com/vcsched/vcsched/internal/trust/membership"
)

// maxPort leaves room for the ports that follow a node's own.
const maxPort = 65535 - 3

// Address reads HOST or HOST:PORT, and returns HOST:PORT.
func Address(text string, defaultPort int) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"), strconv.Itoa(defaultPort)
	}
	address := net.JoinHostPort(host, port)
	if membership.CheckAddress(address) != nil || Port(address) > maxPort {
		return "", fmt.Errorf("%.80q is not an address that other hosts can reach: give an IP address or a host name, and perhaps a :PORT up to %d", text, maxPort)
	}
	return address, nil
}

// Port returns the port of what Address returned.
func Port(address string) int {
	_, port, _ := net.SplitHostPort(address)
	number, _ := strconv.Atoi(port)
	return number
}

// AgentAddress returns the agent's address on the host whose controller has, or would have, this one.
func AgentAddress(controller string) string {
	host, _, _ := net.SplitHostPort(controller)
	return net.JoinHostPort(host, strconv.Itoa(Port(controller)+AgentPort-ControllerPort))
}

func withPort(port int) func(string) (string, error) {
	return func(text string) (string, error) { return Address(text, port) }
}

func ip(text string) (string, error) {
	if net.ParseIP(text) == nil {
		return "", fmt.Errorf("%.80q is not an IP address; the port is that of the address", text)
	}
	return text, nil
}
