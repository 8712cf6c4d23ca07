package picture

import (
	"cmp"
	"net"
	"slices"
	"strings"
)

// use is a share, and a host that has mounted it or has a guest on it.
type use struct{ share, client string }

// ShareServedBy returns a share whose server is a host by name or address, and another host that uses it. Both are empty if there is none.
func (p *Picture) ShareServedBy(host *Host) (share, client string) {
	for _, address := range append([]string{host.Name, host.Address(), host.Report.GetMigrationAddress()}, host.Report.GetFacts().GetAddresses()...) {
		withoutPort, _, _ := net.SplitHostPort(address)
		for _, u := range p.uses()[machineName(cmp.Or(withoutPort, address))] {
			if u.client != host.Name {
				return u.share, u.client
			}
		}
	}
	return "", ""
}

// findUses sorts the uses by server. A silent host's count too.
func (p *Picture) findUses() map[string][]use {
	uses := map[string][]use{}
	for _, client := range p.Hosts {
		if client.Down() {
			continue
		}
		shares := slices.Clone(client.Report.GetFacts().GetShares())
		for _, vm := range client.Report.GetVms() {
			for _, disk := range vm.Facts.GetDisks() {
				shares = append(shares, disk.Share)
			}
		}
		slices.Sort(shares)
		for _, share := range slices.Compact(shares) {
			for _, server := range serversOf(share) {
				uses[server] = append(uses[server], use{share, client.Name})
			}
		}
	}
	delete(uses, "")
	return uses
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
