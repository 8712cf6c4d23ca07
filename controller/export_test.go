package controller

// ForgetReports drops what a controller holds outside its log.
func (c *Controller) ForgetReports() {
	for host := range c.reports.All() {
		c.reports.Forget(host)
	}
}
