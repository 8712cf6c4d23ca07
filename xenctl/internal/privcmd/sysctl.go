package privcmd

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Domain is Xen's xen_domctl_getdomaininfo.
type Domain struct {
	ID                      uint16
	Dying, Shutdown, Paused bool
	Suspended               bool
	Pages, Nanoseconds      uint64
	OnlineVCPUs, MaxVCPUs   uint32
	UUID                    [16]byte
	Pool                    uint32
}

// Domains lists at most limit domains, from the id first upwards.
func (c *Conn) Domains(first uint16, limit int) ([]Domain, error) {
	const getDomainInfoList, infoSize, reasonSuspend = 6, 112, 2
	c.mu.Lock()
	defer c.mu.Unlock()
	var domains []Domain
	for len(domains) < limit {
		batch := min(limit-len(domains), len(c.data)/infoSize)
		op := c.sysctl(getDomainInfoList)
		le.PutUint16(op, first)
		le.PutUint32(op[4:], uint32(batch))
		le.PutUint64(op[8:], address(c.data))
		if err := c.call(sysctlCall); err != nil {
			return nil, err
		}
		count := int(le.Uint32(op[16:]))
		for i := range count {
			info := c.data[i*infoSize:]
			flags := le.Uint32(info[4:])
			d := Domain{
				ID: le.Uint16(info), Dying: flags&1 != 0, Shutdown: flags&4 != 0, Paused: flags&8 != 0,
				Pages: le.Uint64(info[8:]) + le.Uint64(info[24:]), Nanoseconds: le.Uint64(info[56:]),
				OnlineVCPUs: le.Uint32(info[64:]), MaxVCPUs: le.Uint32(info[68:]) + 1,
				UUID: [16]byte(info[76:]), Pool: le.Uint32(info[92:]),
			}
			d.Suspended = d.Shutdown && uint8(flags>>16) == reasonSuspend
			domains, first = append(domains, d), d.ID+1
		}
		if count < batch {
			break
		}
	}
	return domains, nil
}

// Memory returns the host's pages: all of them, and those neither used nor claimed.
func (c *Conn) Memory() (total, free uint64, err error) {
	const physInfo = 3
	c.mu.Lock()
	defer c.mu.Unlock()
	op := c.sysctl(physInfo)
	if err := c.call(sysctlCall); err != nil {
		return 0, 0, err
	}
	free, claimed := le.Uint64(op[48:]), le.Uint64(op[64:])
	return le.Uint64(op[40:]), free - min(free, claimed), nil
}

// Pool is a cpupool.
type Pool struct {
	ID        uint32
	Scheduler Scheduler
	CPUs      []int
}

// Pools lists at most limit cpupools, from the id first upwards.
func (c *Conn) Pools(first uint32, limit int) ([]Pool, error) {
	const cpupoolOp, info, maxCPUs = 18, 3, 16384
	c.mu.Lock()
	defer c.mu.Unlock()
	var pools []Pool
	for len(pools) < limit {
		bitmap := c.data[:maxCPUs/8]
		op := c.sysctl(cpupoolOp)
		le.PutUint32(op, info)
		le.PutUint32(op[4:], first)
		le.PutUint64(op[24:], address(bitmap))
		le.PutUint32(op[32:], maxCPUs)
		if err := c.call(sysctlCall); errors.Is(err, unix.ENOENT) {
			break
		} else if err != nil {
			return nil, err
		}
		pool := Pool{ID: le.Uint32(op[4:]), Scheduler: Scheduler(le.Uint32(op[8:]))}
		for i, bits := range bitmap {
			for cpu := 8 * i; bits != 0; cpu, bits = cpu+1, bits>>1 {
				if bits&1 != 0 {
					pool.CPUs = append(pool.CPUs, cpu)
				}
			}
		}
		pools, first = append(pools, pool), pool.ID+1
	}
	return pools, nil
}
