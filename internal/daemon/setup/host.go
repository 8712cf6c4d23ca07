// Package setup turns a machine into a member of a cluster, by writing its data directory.
//
// The first machine founds the cluster, and the others join it with a token. Both leave an
// enrolment for each role that the machine takes, which is all that its daemons need to start.
package setup

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
)

// Host is the machine to set up.
type Host struct {
	Config *config.Config
	Name   string
	// Address is the controller's HOST:PORT, from which the agent's follows.
	Address string
	// Role, if set, is the only one that the host takes.
	Role identity.Role
	// Force replaces an earlier enrolment. A controller's old directory is kept beside the new.
	Force bool
}

// address is where a node will listen. The configuration file wins, as it does when the node starts.
func (h Host) address(role identity.Role) string {
	if role == identity.Controller {
		return cmp.Or(h.Config.Controller.Address, h.Address)
	}
	return cmp.Or(h.Config.Agent.Address, config.AgentAddress(h.Address))
}

func (h Host) enrolled(role identity.Role) bool { return membership.Enrolled(h.Config.Dir(role)) }

// prepare finds what would fail, before the cluster hears of the host.
func (h Host) prepare(roles ...identity.Role) error {
	if err := membership.CheckName(h.Name); err != nil {
		return fmt.Errorf("%w; give one with --name", err)
	}
	for _, role := range roles {
		if h.enrolled(role) && !h.Force {
			return fmt.Errorf("this host already has the %s of a cluster, in %s: start it with 'vcsched %[1]s', or replace it with --force", role, h.Config.Dir(role))
		}
		if err := h.checkOwnAddress(role); err != nil {
			return err
		}
		if role == identity.Controller && h.enrolled(role) {
			if storage, err := consensus.OpenStorage(h.Config.RaftDir()); err == nil {
				_ = storage.Close()
			} else if errors.Is(err, consensus.ErrInUse) {
				return err
			}
		}
	}
	err := os.MkdirAll(h.Config.DataDir, 0o700)
	if err == nil {
		var probe string
		probe, err = os.MkdirTemp(h.Config.DataDir, ".probe")
		_ = os.Remove(probe)
	}
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w: run this as root, or give --data-dir", err)
	}
	return err
}

func (h Host) checkOwnAddress(role identity.Role) error {
	listen := h.Config.Agent.Listen
	if role == identity.Controller {
		listen = h.Config.Controller.Listen
	}
	host, _, _ := net.SplitHostPort(h.address(role))
	listener, err := net.Listen("tcp", net.JoinHostPort(cmp.Or(listen, host), "0"))
	if err != nil {
		return fmt.Errorf("this host cannot listen on %s: give one of its own addresses with --address (%w)", host, err)
	}
	return listener.Close()
}

// asideInfix comes between the name of a directory that is set aside and the time.
const asideInfix = ".old-"

// setAsideController keeps an old controller's log from being taken for the new one's.
func (h Host) setAsideController() error {
	dir := h.Config.Dir(identity.Controller)
	if entries, _ := os.ReadDir(dir); len(entries) == 0 {
		return nil
	}
	return os.Rename(dir, dir+asideInfix+time.Now().Format("20060102-150405.000"))
}

// CredentialsPath is the file of a node's credentials.
func (h Host) CredentialsPath(role identity.Role) string {
	return filepath.Join(h.Config.Dir(role), membership.CredentialsFile)
}

func (h Host) save(enrolments []*membership.Enrolment) (roles []identity.Role, err error) {
	for _, enrolment := range enrolments {
		role := enrolment.Credentials().Role
		if err := enrolment.Save(h.Config.Dir(role)); err != nil {
			return nil, err
		}
		roles = append(roles, role)
	}
	return roles, nil
}
