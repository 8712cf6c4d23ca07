package main

import (
	"fmt"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A wake-up is dear in a guest. Go's timers and its ordinary system calls each wake the runtime's
// monitor thread too, which then polls for a while. This file samples with neither.

// tick is time.Tick on a timer of the kernel's.
func tick(period time.Duration) (<-chan time.Time, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK)
	if each := unix.NsecToTimespec(int64(period)); err == nil {
		err = unix.TimerfdSettime(fd, 0, &unix.ItimerSpec{Interval: each, Value: each}, nil)
	}
	if err != nil {
		return nil, fmt.Errorf("making a timer: %w", err)
	}
	timer, err := os.NewFile(uintptr(fd), "timer").SyscallConn()
	if err != nil {
		return nil, err
	}
	ticks := make(chan time.Time)
	go func() {
		var count uint64
		_ = timer.Read(func(fd uintptr) (done bool) {
			if _, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&count)), 8); errno == 0 {
				ticks <- time.Now()
			}
			return false
		})
	}()
	return ticks, nil
}

// procFile is a file whose reads never wait.
type procFile int

func openProcFile(path string) (procFile, error) {
	fd, err := unix.Open(path, unix.O_RDONLY, 0)
	if err != nil {
		return 0, fmt.Errorf("opening %s: %w", path, err)
	}
	return procFile(fd), nil
}

func (f procFile) ReadAt(p []byte, offset int64) (int, error) {
	n, _, errno := unix.RawSyscall6(unix.SYS_PREAD64, uintptr(f), uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), uintptr(offset), 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
