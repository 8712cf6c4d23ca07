package lab

import (
	"errors"
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
)

// namespace is a thread in a network namespace of its own. The sockets and
// processes that it makes are in there too, and the namespace ends with them.
type namespace struct {
	jobs   chan func()
	closed chan struct{}
}

func newNamespace() (*namespace, error) {
	n := &namespace{make(chan func()), make(chan struct{})}
	entered := make(chan error)
	go func() {
		runtime.LockOSThread() // never unlocked, so no other goroutine gets this thread
		err := unix.Unshare(unix.CLONE_NEWNET)
		entered <- err
		for err == nil {
			select {
			case job := <-n.jobs:
				job()
			case <-n.closed:
				return
			}
		}
	}()
	if err := <-entered; err != nil {
		return nil, fmt.Errorf("the lab needs root to make its network: %w", err)
	}
	return n, nil
}

func (n *namespace) do(job func() error) error {
	result := make(chan error, 1)
	select {
	case n.jobs <- func() { result <- job() }:
		return <-result
	case <-n.closed:
		return errors.New("the lab is closed")
	}
}

func (n *namespace) close() { close(n.closed) }
