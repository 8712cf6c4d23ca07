package mtls

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/proto/vcsched/v1/vcschedv1connect"
)

// Protocol is the one version of the RPCs, of Raft and of the migration stream that this
// release speaks. A peer that speaks another is refused.
//
// Reports, check-ins and renewals stand outside it, and must stay readable by every release.
// They are how a host shows that it lives, and keeps the keys to do so. Without them a leader
// would take a host of another release for dead, and fence it.
const Protocol = 2

// ProtocolHeader carries its sender's Protocol, both ways. Callers that are not vcsched leave it out.
const ProtocolHeader = "Vcsched-Protocol"

var ownProtocol = strconv.Itoa(Protocol)

// protocol is what a connection carries. The TLS handshake picks one by name, and
// names carry the version, so unlike peers never exchange a byte.
type protocol struct {
	names []string
	// caller is the only role that may connect. Empty leaves that to the HTTP routes.
	caller identity.Role
}

var (
	protocolHTTP   = protocol{names: []string{"h2", "http/1.1"}}
	protocolRaft   = protocol{names: []string{"vcsched-raft/" + ownProtocol}, caller: identity.Controller}
	protocolStream = protocol{names: []string{"vcsched-stream/" + ownProtocol}, caller: identity.Agent}
)

func versionless(request *http.Request) bool {
	return slices.Contains([]string{vcschedv1connect.MembershipServiceCheckInProcedure, vcschedv1connect.MembershipServiceRenewProcedure}, request.URL.Path)
}

// StateProtocol adds this release's protocol to the header of a request, or of its answer.
func StateProtocol(request *http.Request, header http.Header) {
	if !versionless(request) {
		header.Set(ProtocolHeader, ownProtocol)
	}
}

// CheckProtocol fails if the header of a request, or of its answer, states another protocol.
func CheckProtocol(request *http.Request, header http.Header) error {
	if stated := header.Get(ProtocolHeader); stated != "" && stated != ownProtocol && !versionless(request) {
		return otherProtocol(stated)
	}
	return nil
}

// checkOffer fails if a handshake offers Raft or a stream of another protocol.
func checkOffer(names []string) error {
	for _, name := range names {
		if kind, version, _ := strings.Cut(name, "/"); strings.HasPrefix(kind, "vcsched-") && version != ownProtocol {
			return otherProtocol(version)
		}
	}
	return nil
}

// explainRefusal puts into words the TLS alert with which a peer turns down every name that was offered.
func explainRefusal(err error) error {
	if err != nil && strings.HasSuffix(err.Error(), "no application protocol") {
		return fmt.Errorf("%w: the other side does not speak protocol %d, so upgrade the older vcsched", err, Protocol)
	}
	return err
}

func otherProtocol(theirs string) error {
	return fmt.Errorf("one side speaks protocol %.20q and the other %q: upgrade the older vcsched", theirs, ownProtocol)
}
