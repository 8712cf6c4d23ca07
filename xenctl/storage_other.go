//go:build !linux

package xenctl

import (
	"errors"
	"os"
	"syscall"
)

// A dom0 runs Linux. These let the rest of vcsched build elsewhere.

func fileHandle(string) []byte { return nil }

func dropCache(string) error { return errors.ErrUnsupported }

func loopsOver(*os.File, *syscall.Stat_t) bool { return false }

func peerProcess(syscall.Conn) (int, error) { return 0, errors.ErrUnsupported }

var errSecondary = errors.ErrUnsupported
