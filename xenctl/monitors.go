package xenctl

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"syscall"
)

// monitors looks after the xl process that stays behind for each guest, to carry out its reboots.
//
// A monitor exits for good when it sees its guest suspend, and a migration may yet fail after that.
// So it is stopped meanwhile. When it wakes, it finds its guest running again or gone.
type monitors struct {
	mu      sync.Mutex
	sending map[DomainID]bool
}

// monitorLog is what a monitor writes to its standard output each time its guest boots.
var monitorLog = regexp.MustCompile(`\(domid (\d+)\) to die \[pid (\d+)\]\n`)

// signalMonitors signals the monitors of the chosen guests.
func signalMonitors(signal syscall.Signal, chosen func(DomainID) bool) {
	processes, _ := filepath.Glob("/proc/[0-9]*")
	for _, process := range processes {
		if firstLine(process+"/comm") != "xl" {
			continue
		}
		if info, err := os.Stat(process + "/fd/1"); err != nil || !info.Mode().IsRegular() || info.Size() > 16<<20 {
			continue
		}
		log, _ := os.ReadFile(process + "/fd/1")
		pid, _ := strconv.Atoi(filepath.Base(process))
		if id, found := monitoredGuest(string(log), pid); found && chosen(id) {
			_ = syscall.Kill(pid, signal)
		}
	}
}

func monitoredGuest(log string, pid int) (id DomainID, found bool) {
	for _, field := range monitorLog.FindAllStringSubmatch(log, -1) {
		if number, err := strconv.ParseUint(field[1], 10, 16); err == nil && field[2] == strconv.Itoa(pid) {
			id, found = DomainID(number), true
		}
	}
	return id, found
}

// hold stops a guest's monitor until release, and then until wake.
func (m *monitors) hold(id DomainID) (release func(), err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.sending[id] {
		return nil, fmt.Errorf("domain %d is already being sent or resumed", id)
	}
	if m.sending == nil {
		m.sending = map[DomainID]bool{}
	}
	m.sending[id] = true
	signalMonitors(syscall.SIGSTOP, func(other DomainID) bool { return other == id })
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.sending, id)
	}, nil
}

// wake continues every monitor that is not held, save those of suspended guests.
func (m *monitors) wake(ctx context.Context, scheduler CPU) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	domains, err := scheduler.Domains(ctx)
	if err != nil {
		return err
	}
	suspended := map[DomainID]bool{}
	for _, d := range domains {
		suspended[d.ID] = d.State == Suspended
	}
	signalMonitors(syscall.SIGCONT, func(id DomainID) bool { return !suspended[id] && !m.sending[id] })
	return nil
}
