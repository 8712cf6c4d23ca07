package privcmd

import "fmt"

// Scheduler is Xen's number for a scheduler.
type Scheduler uint32

var schedulerNames = map[Scheduler]string{5: "credit", 6: "credit2", 7: "arinc653", 8: "rtds", 9: "null"}

func (s Scheduler) String() string {
	if name, known := schedulerNames[s]; known {
		return name
	}
	return fmt.Sprint("scheduler-", uint32(s))
}

// VCPU is Xen's xen_domctl_getvcpuinfo.
type VCPU struct {
	Online, Blocked, Running bool
	Nanoseconds              uint64
}

// VCPU samples one virtual CPU.
func (c *Conn) VCPU(domain uint16, vcpu int) (VCPU, error) {
	const getVCPUInfo = 14
	c.mu.Lock()
	defer c.mu.Unlock()
	op := c.domctl(getVCPUInfo, domain)
	le.PutUint32(op, uint32(vcpu))
	err := c.call(domctlCall)
	return VCPU{op[4] != 0, op[5] != 0, op[6] != 0, le.Uint64(op[8:])}, err
}

// Params reads a domain's parameters. The scheduler must be its pool's, and be credit or credit2.
func (c *Conn) Params(domain uint16, scheduler Scheduler) (weight, capPercent uint16, err error) {
	const get = 1
	return c.schedulerOp(get, domain, scheduler, 0, 0)
}

// SetParams is the converse of Params. Xen does not check the cap's range for credit.
func (c *Conn) SetParams(domain uint16, scheduler Scheduler, weight, capPercent uint16) error {
	const put = 0
	_, _, err := c.schedulerOp(put, domain, scheduler, weight, capPercent)
	return err
}

func (c *Conn) schedulerOp(direction uint32, domain uint16, scheduler Scheduler, weight, capPercent uint16) (uint16, uint16, error) {
	const schedulerOp = 16
	c.mu.Lock()
	defer c.mu.Unlock()
	op := c.domctl(schedulerOp, domain)
	le.PutUint32(op, uint32(scheduler))
	le.PutUint32(op[4:], direction)
	le.PutUint16(op[8:], weight)
	le.PutUint16(op[10:], capPercent)
	err := c.call(domctlCall)
	return le.Uint16(op[8:]), le.Uint16(op[10:]), err
}
