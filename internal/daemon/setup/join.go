package setup

import (
	"context"
	"fmt"
	"net"
	"strconv"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
)

// Join makes the host a member of the cluster that has a controller at an address. Unless Role
// says otherwise it becomes an agent, and a controller too if the token and a vacancy allow.
func (h Host) Join(ctx context.Context, controller string, token pki.JoinToken) ([]identity.Role, error) {
	if h.Address == "" {
		local, err := addressTowards(controller)
		if err != nil {
			return nil, err
		}
		h.Address = local
	}
	application := membership.Application{Name: h.Name}
	var offered []identity.Role
	if h.Role != identity.Controller {
		application.AgentAddress, offered = h.address(identity.Agent), append(offered, identity.Agent)
	}
	if h.Role == identity.Controller || h.Role == "" && !h.enrolled(identity.Controller) {
		application.ControllerAddress, offered = h.address(identity.Controller), append(offered, identity.Controller)
	}
	if err := h.prepare(offered...); err != nil {
		return nil, err
	}
	enrolments, err := membership.Join(ctx, controller, token, application)
	if err != nil {
		return nil, err
	}
	if len(enrolments) > 0 && enrolments[0].Authority() != nil {
		if err := h.setAsideController(); err != nil {
			return nil, err
		}
		// The log is made only here, so a controller that starts without one has lost it.
		if err := consensus.MakeEmpty(h.Config.RaftDir()); err != nil {
			return nil, err
		}
	}
	return h.save(enrolments)
}

// addressTowards returns this host's address on the way to another. It sends nothing.
func addressTowards(remote string) (string, error) {
	conn, err := net.Dial("udp", remote)
	if err != nil {
		return "", fmt.Errorf("find the way to %s: %w", remote, err)
	}
	defer conn.Close()
	return net.JoinHostPort(conn.LocalAddr().(*net.UDPAddr).IP.String(), strconv.Itoa(config.ControllerPort)), nil
}
