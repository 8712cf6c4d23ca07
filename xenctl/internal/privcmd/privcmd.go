// Package privcmd makes Xen's control hypercalls from dom0, on x86-64.
//
// They are not a stable interface. The offsets here hold for every release in
// interfaces, and Xen refuses a call whose version is not its own.
package privcmd

import (
	"encoding/binary"
	"fmt"
	"os"
	"runtime"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

type versions struct{ domctl, sysctl uint32 }

var interfaces = map[string]versions{
	"4.17": {0x15, 0x15},
	"4.18": {0x16, 0x15},
	"4.19": {0x17, 0x15},
	"4.20": {0x17, 0x15},
	"4.21": {0x17, 0x16},
	"4.22": {0x18, 0x16},
}

const (
	// PageSize is the unit of Xen's memory counts.
	PageSize = 4096

	hypercallIoctl = 48<<16 | 'P'<<8
	sysctlCall     = 35
	domctlCall     = 36
	requestSize    = 144
)

var le = binary.LittleEndian

// Conn is an open privcmd device. It is safe for concurrent use.
type Conn struct {
	versions
	device *os.File

	mu sync.Mutex
	// request and data are memory that the kernel keeps in place for Xen.
	request, data []byte
}

// Open fails for a release of Xen, like "4.17", whose interface is not known.
func Open(release string) (*Conn, error) {
	v, known := interfaces[release]
	if !known || runtime.GOARCH != "amd64" {
		return nil, fmt.Errorf("the hypercalls of Xen %s on %s are not known", release, runtime.GOARCH)
	}
	buffers, err := os.OpenFile("/dev/xen/hypercall", os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer buffers.Close()
	memory, err := unix.Mmap(int(buffers.Fd()), 0, 4*PageSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("mapping /dev/xen/hypercall: %w", err)
	}
	device, err := os.OpenFile("/dev/xen/privcmd", os.O_RDWR, 0)
	if err != nil {
		_ = unix.Munmap(memory)
		return nil, err
	}
	return &Conn{versions: v, device: device, request: memory[:requestSize], data: memory[PageSize:]}, nil
}

// Close must not run beside another call.
func (c *Conn) Close() error {
	_ = unix.Munmap(c.request[:cap(c.request)])
	return c.device.Close()
}

// sysctl and domctl start a request and return its payload, which call then overwrites with the answer.
func (c *Conn) sysctl(command uint32) []byte { return c.begin(command, c.versions.sysctl)[8:] }

func (c *Conn) domctl(command uint32, domain uint16) []byte {
	le.PutUint16(c.begin(command, c.versions.domctl)[8:], domain)
	return c.request[16:]
}

func (c *Conn) begin(command, version uint32) []byte {
	clear(c.request)
	le.PutUint32(c.request, command)
	le.PutUint32(c.request[4:], version)
	return c.request
}

func (c *Conn) call(hypercall uint64) error {
	return c.callWith(le.Uint32(c.request), [6]uint64{hypercall, address(c.request)})
}

// callWith makes the hypercall whose number is the first argument. The command is only for the error.
func (c *Conn) callWith(command uint32, arguments [6]uint64) error {
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, c.device.Fd(), hypercallIoctl, uintptr(unsafe.Pointer(&arguments)))
	if errno != 0 {
		return fmt.Errorf("hypercall %d, command %d: %w", arguments[0], command, errno)
	}
	return nil
}

func address(mapped []byte) uint64 { return uint64(uintptr(unsafe.Pointer(&mapped[0]))) }
