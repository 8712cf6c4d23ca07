package mtls

import (
	"fmt"
	"net/http"

	"github.com/vcsched/vcsched/internal/trust/identity"
)

// protocol is what a connection carries. The TLS handshake picks one by name, and
// names carry versions, so peers with none in common never exchange a byte.
type protocol struct {
	names []string
	// caller is the only role that may connect. Empty leaves that to the HTTP routes.
	caller identity.Role
}

var (
	protocolHTTP   = protocol{names: []string{"h2", "http/1.1"}}
	protocolRaft   = protocol{names: []string{"vcsched-raft/1"}, caller: identity.Controller}
	protocolStream = protocol{names: []string{"vcsched-stream/1"}, caller: identity.Agent}
)

// The versions of the RPC protocol that this release speaks.
const (
	OldestVersion = 1
	NewestVersion = 1
)

// VersionHeader carries the range of versions that its sender speaks, both ways.
const VersionHeader = "Vcsched-Protocol"

var versions = fmt.Sprintf("%d-%d", OldestVersion, NewestVersion)

// StateVersions adds this release's versions to a header.
func StateVersions(header http.Header) { header.Set(VersionHeader, versions) }

// CheckVersions fails if a header states versions and this release speaks none of them.
func CheckVersions(header http.Header) error {
	stated := header.Get(VersionHeader)
	if stated == "" || stated == versions {
		return nil
	}
	var oldest, newest int
	if _, err := fmt.Sscanf(stated, "%d-%d", &oldest, &newest); err != nil || oldest > NewestVersion || newest < OldestVersion {
		return fmt.Errorf("one side speaks protocol versions %.20q and the other %q: upgrade the older vcsched", stated, versions)
	}
	return nil
}
