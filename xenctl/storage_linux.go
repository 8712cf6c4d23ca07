package xenctl

import (
	"errors"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// fileHandle is how a file's own file system names it, or nil.
func fileHandle(path string) []byte {
	handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, path, 0)
	if err != nil {
		return nil
	}
	// An NFS client puts the inode's number and type first, then the server's handle with its length, and leaves the padding as it was.
	const start = 12 + 2
	if all := handle.Bytes(); len(all) > start {
		return all[start:min(len(all), start+int(all[start-2]))]
	}
	return nil
}

// dropCache makes this host forget what it has read of a file or a device, and of its size.
func dropCache(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	fd := int(file.Fd())
	// Linux drops only clean pages.
	return errors.Join(file.Sync(),
		os.NewSyscallError("statx", unix.Statx(fd, "", unix.AT_EMPTY_PATH|unix.AT_STATX_FORCE_SYNC, unix.STATX_SIZE, new(unix.Statx_t))),
		os.NewSyscallError("fadvise", unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED)))
}

// loopsOver reports whether an open device is a loop device over a file.
func loopsOver(device *os.File, file *syscall.Stat_t) bool {
	loop, err := unix.IoctlLoopGetStatus64(int(device.Fd()))
	return err == nil && loop.Device == uint64(file.Dev) && loop.Inode == file.Ino //nolint:unconvert // its type depends on the system
}

// peerProcess returns the id of the process that listens on a socket.
func peerProcess(socket syscall.Conn) (pid int, err error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	controlErr := raw.Control(func(fd uintptr) {
		var peer *unix.Ucred
		if peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
			pid = int(peer.Pid)
		}
	})
	return pid, errors.Join(controlErr, err)
}

// errSecondary is what opening a DRBD device gives where it is not primary.
const errSecondary = unix.EMEDIUMTYPE
