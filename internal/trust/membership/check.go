package membership

import (
	"fmt"
	"net"
	"regexp"
	"strconv"
)

// Lengths are checked apart, since counted repeats would slow every start of the program.
var (
	namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@-]*$`)
	hostPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9.-]*$`)
)

// CheckName refuses a name of a host or a user that would be unsafe as a command's argument or on a screen.
func CheckName(name string) error {
	if len(name) > 64 || !namePattern.MatchString(name) {
		return fmt.Errorf("the name %.80q is not allowed: use up to 64 letters, digits and . _ @ -, starting with a letter or a digit", name)
	}
	return nil
}

// CheckAddress refuses what is not a HOST:PORT that another machine could dial.
func CheckAddress(address string) error {
	host, port, _ := net.SplitHostPort(address)
	number, err := strconv.ParseUint(port, 10, 16)
	ip := net.ParseIP(host)
	if err != nil || number == 0 || ip == nil && (len(host) > 253 || !hostPattern.MatchString(host)) || ip.IsUnspecified() {
		return fmt.Errorf("%.80q is not an address that other hosts can reach: give an IP address or a host name, and perhaps :PORT", address)
	}
	return nil
}

// CheckControllerCount refuses a number of controllers that is not 1, 3 or 5.
func CheckControllerCount(count int) error {
	if count != 1 && count != 3 && count != 5 {
		return fmt.Errorf("a cluster has 1, 3 or 5 controllers, not %d", count)
	}
	return nil
}
