package metrics

import "github.com/vcsched/vcsched/internal/trust/pki"

var (
	certificateEnd  = describe("certificate_expiry_timestamp_seconds", "When the node's certificate ends.")
	authorityEnd    = describe("ca_expiry_timestamp_seconds", "When the CA that signed the node's certificate ends.")
	overdueRenewals = describe("cluster_overdue_renewals", "Nodes that should have renewed their certificates by now.")
	lostDecisions   = describe("cluster_losses", "Signs of lost decisions that no operator has accepted.")
)

// WatchCredentials exports when the node's certificate and its CA end.
func (n *Node) WatchCredentials(credentials func() *pki.Credentials) {
	n.watch(func(s scrape) {
		current := credentials()
		s.gauge(certificateEnd, float64(current.Expires.Unix()))
		s.gauge(authorityEnd, float64(current.Authority.NotAfter.Unix()))
	})
}

// WatchMembers exports, while the controller leads, how many renewals are overdue and how many losses are open.
func (c *Controller) WatchMembers(overdue, losses func() []string, leads func() bool) {
	c.watch(func(s scrape) {
		if leads() {
			s.gauge(overdueRenewals, float64(len(overdue())))
			s.gauge(lostDecisions, float64(len(losses())))
		}
	})
}
