package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/vcsched/vcsched/internal/daemon/config"
	"github.com/vcsched/vcsched/internal/daemon/setup"
	"github.com/vcsched/vcsched/internal/trust/identity"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/trust/pki"
)

const (
	dialTimeout = 3 * time.Second
	// A node renews long before this little is left of its certificate.
	certificateMargin = 30 * 24 * time.Hour
	authorityMargin   = 180 * 24 * time.Hour
)

// CheckHost checks this machine: its hypervisor, and the controller and agent that it has.
func (f *Findings) CheckHost(ctx context.Context, c *config.Config) {
	f.checkXen(ctx, c.Agent.Xen, membership.Enrolled(c.Dir(identity.Agent)))
	before := len(*f)
	f.checkNode(ctx, identity.Controller, c.Dir(identity.Controller), c.Controller.Address)
	f.checkNode(ctx, identity.Agent, c.Dir(identity.Agent), c.Agent.Address)
	if len(*f) == before {
		f.add(Warn, "certificate", "this host has not joined a cluster", "run 'vcsched init' on the first host, and the 'vcsched join' that it prints on each other")
	}
}

func (f *Findings) checkNode(ctx context.Context, role identity.Role, dir, address string) {
	enrolment, err := membership.Load(dir)
	switch {
	case errors.Is(err, membership.ErrNotEnrolled):
		return
	case errors.Is(err, fs.ErrPermission):
		f.add(Warn, "certificate", err.Error(), "run this as root to check the "+string(role))
		return
	case err != nil:
		f.add(Fail, "certificate", err.Error(), "join again, with 'vcsched join --force'")
		return
	}
	f.checkCertificate(enrolment.Credentials(), time.Now())
	path := filepath.Join(dir, membership.CredentialsFile)
	if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o077 != 0 {
		f.add(Fail, "certificate", fmt.Sprintf("others can read the key in %s", path), "run 'chmod 600' on it, and replace the node if they may have")
	}
	address = cmp.Or(address, enrolment.Address)
	if err := knock(ctx, address); err != nil {
		f.add(Fail, "ports", fmt.Sprintf("this host's %s does not listen: %v", role, err), "run 'systemctl start "+setup.Unit(role)+"', and read its journal")
	} else {
		f.ok("ports", "this host's %s listens at %s", role, address)
	}
	for _, controller := range membership.Addresses(enrolment.Trust()) {
		if err := knock(ctx, controller); err != nil && role == identity.Agent {
			f.add(Warn, "ports", fmt.Sprintf("this host cannot reach a controller: %v", err), "start it, or open its port and the next, for TCP and UDP")
		}
	}
}

func (f *Findings) checkCertificate(credentials *pki.Credentials, now time.Time) {
	who, certificate, authority := credentials.String(), credentials.Certificate, credentials.Authority
	switch {
	case now.Before(certificate.NotBefore):
		f.add(Fail, "certificate", "that of "+who+" is not valid yet", "set this host's clock")
	case now.After(certificate.NotAfter):
		f.add(Fail, "certificate", "that of "+who+" expired on "+day(certificate.NotAfter), "check this host's clock, or join again with 'vcsched join --force'")
	case authority.NotAfter.Sub(now) < authorityMargin:
		f.add(Warn, "certificate", "the cluster's CA expires on "+day(authority.NotAfter), "before then, run 'vcsched cluster replace-ca'")
	case certificate.NotAfter.Sub(now) < certificateMargin:
		f.add(Warn, "certificate", "that of "+who+" has not renewed, and expires on "+day(certificate.NotAfter), "keep the node running where it can reach a controller")
	default:
		f.ok("certificate", "that of %s is valid until %s, and renews itself", who, day(certificate.NotAfter))
	}
}

func day(t time.Time) string { return t.Format(time.DateOnly) }

// knock checks a node's own TCP port, and its gossip's, which is the next.
func knock(ctx context.Context, address string) error {
	host, _, _ := net.SplitHostPort(address)
	return cmp.Or(dial(ctx, address), dial(ctx, net.JoinHostPort(host, fmt.Sprint(config.Port(address)+1))))
}

func dial(ctx context.Context, address string) error {
	conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	return conn.Close()
}
