package controller

import "github.com/vcsched/vcsched/controller/internal/picture"

// ForgetReports drops what a controller holds outside its log.
func (c *Controller) ForgetReports() {
	for host := range c.reports.All() {
		c.reports.Forget(host)
	}
}

// Picture is the leader's.
func (c *Controller) Picture() *picture.Picture { return c.leader.Load().Picture() }
