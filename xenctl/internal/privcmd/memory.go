package privcmd

// OnDemandPages counts the pages of an HVM or PVH guest that Xen has promised and not yet populated.
func (c *Conn) OnDemandPages(domain uint16) (uint64, error) {
	const memoryCall, getPoDTarget = 12, 17
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.request)
	le.PutUint16(c.request[32:], domain)
	err := c.callWith(getPoDTarget, [6]uint64{memoryCall, getPoDTarget, address(c.request)})
	return le.Uint64(c.request[24:]), err
}
