package setup

import (
	"errors"
	"fmt"
	"time"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
)

// Founded is a cluster whose first host is ready to start.
type Founded struct {
	Roles         []identity.Role
	Address       string
	Token         pki.JoinToken
	Administrator pki.File
}

// Found makes the host a cluster's first. An agent that is already of that cluster stays as it is.
func (h Host) Found(founding *membership.Founding, tokenLifetime time.Duration) (Founded, error) {
	roles := []identity.Role{identity.Controller}
	old, err := membership.Load(h.Config.Dir(identity.Agent))
	if h.Role == "" && (err != nil || old.Credentials().Cluster != founding.ClusterID()) {
		roles = append(roles, identity.Agent)
	}
	if err := h.prepare(roles...); err != nil {
		return Founded{}, err
	}
	var nodes []*membership.Enrolment
	for _, role := range roles {
		enrolled, err := founding.Enrol(role, h.address(role), h.Name)
		if err != nil {
			return Founded{}, err
		}
		nodes = append(nodes, enrolled...)
	}
	administrators, err := founding.Enrol(identity.Administrator, "", "admin")
	if err != nil {
		return Founded{}, err
	}
	founded := Founded{Address: nodes[0].Address}
	founded.Administrator = pki.File{Credentials: administrators[0].Credentials(), Controllers: []string{founded.Address}}
	if founded.Token, err = founding.Invite(tokenLifetime); err != nil {
		return Founded{}, err
	}
	if err := h.setAsideController(); err != nil {
		return Founded{}, err
	}
	storage, err := consensus.CreateStorage(h.Config.RaftDir())
	if err != nil {
		return Founded{}, err
	}
	if err := errors.Join(founding.Commit(storage, nodes[0], nil), storage.Close()); err != nil {
		return Founded{}, err
	}
	founded.Roles, err = h.save(nodes)
	return founded, err
}

// ReadAuthority reads an operator's CA. The two files may be the same.
func ReadAuthority(certificatePath, keyPath string) (*pki.Authority, error) {
	certificate, certificateErr := pki.ReadPEM(certificatePath)
	key, keyErr := pki.ReadPEM(keyPath)
	if err := errors.Join(certificateErr, keyErr); err != nil {
		return nil, err
	}
	authority, err := pki.ParseAuthority(append(append(certificate, '\n'), key...))
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", certificatePath, keyPath, err)
	}
	return authority, nil
}
