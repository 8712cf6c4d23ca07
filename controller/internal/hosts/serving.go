package hosts

import (
	"cmp"
	"net"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/controller/internal/picture"
	"github.com/vcsched/vcsched/controller/internal/reason"
)

// whyDependedOn says what other machines or domains would lose if a host went off.
func whyDependedOn(p *picture.Picture, host *picture.Host) *reason.Reason {
	facts := host.Report.GetFacts()
	switch {
	case len(facts.GetServedStorage()) > 0:
		return reason.ServesStorage.With(reason.Names(facts.ServedStorage))
	case len(facts.GetDriverDomains()) > 0:
		return reason.HasDriverDomain.With(reason.Names(facts.DriverDomains))
	}
	// This finds a server of a kind that its own agent does not recognise. A silent host's mounts count too.
	names := namesOf(host)
	for _, client := range p.Hosts {
		if client.Name == host.Name || client.Down() {
			continue
		}
		shares := slices.Clone(client.Report.GetFacts().GetShares())
		for _, vm := range client.Report.GetVms() {
			for _, disk := range vm.Facts.GetDisks() {
				shares = append(shares, disk.Share)
			}
		}
		for _, share := range shares {
			if slices.ContainsFunc(serversOf(share), func(server string) bool { return names[server] }) {
				return reason.ServesShare.With(share, client.Name)
			}
		}
	}
	return nil
}

// namesOf returns what a share could call a host, in the form of machineName.
func namesOf(host *picture.Host) map[string]bool {
	names := map[string]bool{}
	for _, address := range append([]string{host.Name, host.Address(), host.Report.GetMigrationAddress()}, host.Report.GetFacts().GetAddresses()...) {
		withoutPort, _, _ := net.SplitHostPort(address)
		names[machineName(cmp.Or(withoutPort, address))] = true
	}
	delete(names, "")
	return names
}

// serversOf returns the words before a share's path, among which are its servers. Shares are like
// "nas:/vm on /srv", "//nas/vm on /srv", "[fd00::1]:/vm on /srv", "iscsi://nas/iqn" or "portal=10.0.0.1:3260".
func serversOf(share string) (servers []string) {
	share, _, _ = strings.Cut(share, " on /")
	if scheme, rest, found := strings.Cut(share, "//"); found && !strings.Contains(scheme, "/") {
		share = rest
	}
	share, _, _ = strings.Cut(share, "/")
	for _, word := range strings.FieldsFunc(share, func(r rune) bool { return strings.ContainsRune("[],=@ ", r) }) {
		if net.ParseIP(word) != nil {
			servers = append(servers, machineName(word))
			continue
		}
		for part := range strings.SplitSeq(word, ":") {
			servers = append(servers, machineName(part))
		}
	}
	return servers
}

// machineName spells an IP address in one way, and takes the domain off a name.
func machineName(address string) string {
	if ip := net.ParseIP(address); ip != nil {
		return ip.String()
	}
	name, _, _ := strings.Cut(strings.ToLower(address), ".")
	return name
}
