package xlcfg

import (
	"fmt"
	"net"
	"strconv"
	"strings"
)

// VIF is one entry of the key vif, as in xl-network-configuration(5). Absent parameters are empty.
type VIF struct {
	// MAC is in lower case, with two digits a byte.
	MAC    string
	Bridge string
	// Name is the interface's name on the host.
	Name string
	// Script is its hotplug script, and Backend the domain that serves it.
	Script, Backend string
}

// vifParameters splits as xl does: it drops spaces before a parameter, but not after.
func vifParameters(spec string) (parameters []string) {
	for parameter := range strings.SplitSeq(spec, ",") {
		parameter = strings.TrimLeft(parameter, " ")
		if parameter != "" {
			parameters = append(parameters, parameter)
		}
	}
	return parameters
}

func parseVIF(spec string) (vif VIF, err error) {
	for _, parameter := range vifParameters(spec) {
		key, value, _ := strings.Cut(parameter, "=")
		switch {
		case strings.TrimSpace(key) != key:
			err = fmt.Errorf("xl would ignore %.40q: remove the blanks around its name", parameter)
		case key == "mac":
			vif.MAC, err = parseMAC(value)
		case key == "bridge":
			vif.Bridge = value
		case key == "script":
			vif.Script = value
		case key == "backend":
			vif.Backend = value
		case key == "vifname":
			vif.Name = value
		}
		if err != nil {
			return VIF{}, err
		}
	}
	return vif, nil
}

func parseMAC(text string) (string, error) {
	var mac net.HardwareAddr
	parts := strings.FieldsFunc(text, func(r rune) bool { return r == ':' || r == '-' || r == ' ' })
	for _, part := range parts {
		if octet, err := strconv.ParseUint(part, 16, 8); err == nil {
			mac = append(mac, byte(octet))
		}
	}
	if len(mac) != 6 || len(parts) != 6 {
		return "", fmt.Errorf("%.40q is not a MAC address", text)
	}
	return mac.String(), nil
}
