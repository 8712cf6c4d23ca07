//go:build faults

package faulttest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// machine is a network namespace on the tests' bridge, and the one process that runs in it.
type machine struct {
	t        *testing.T
	name, ip string
	dir      string
	argv     []string

	mu      sync.Mutex
	process *exec.Cmd
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func ip(t *testing.T, commands ...string) {
	t.Helper()
	for _, line := range commands {
		must(t, command("ip", strings.Fields(line)...))
	}
}

// subnet is kept for documentation, and exists only inside the tests' namespace. The tests are its first address.
const subnet = "192.0.2."

func makeBridge(t *testing.T) {
	ip(t, "link set lo up", "link add bridge0 type bridge", "addr add "+subnet+"1/24 dev bridge0", "link set bridge0 up")
	t.Cleanup(func() { ip(t, "link del bridge0") })
}

func newMachine(t *testing.T, root, name string, number int) *machine {
	m := &machine{t: t, name: name, ip: fmt.Sprint(subnet, number), dir: filepath.Join(root, name)}
	must(t, os.MkdirAll(m.dir, 0o700))
	ip(t,
		"netns add "+name,
		"link add to-"+name+" type veth peer name eth0 netns "+name,
		"link set to-"+name+" master bridge0 up",
		"-n "+name+" addr add "+m.ip+"/24 dev eth0",
		"-n "+name+" link set eth0 up",
		"-n "+name+" link set lo up",
	)
	m.filter("add table ip faults; add chain ip faults in { type filter hook input priority 0; }")
	t.Cleanup(func() {
		m.kill()
		ip(t, "link del to-"+name, "netns del "+name)
		if log, _ := os.ReadFile(m.dir + ".log"); t.Failed() {
			t.Logf("the end of %s's log:\n%s", name, log[max(0, len(log)-3000):])
		}
	})
	return m
}

func (m *machine) inside(argv ...string) *exec.Cmd {
	return exec.Command("ip", append([]string{"netns", "exec", m.name}, argv...)...)
}

// start does nothing if the process runs.
func (m *machine) start() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.process != nil {
		return
	}
	log, err := os.OpenFile(m.dir+".log", os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	must(m.t, err)
	defer log.Close()
	m.process = m.inside(m.argv...)
	m.process.Env = append(os.Environ(), roleVariable+"=agent")
	m.process.Stdout, m.process.Stderr = log, log
	must(m.t, m.process.Start())
}

func (m *machine) signal(signal syscall.Signal) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.process != nil {
		_ = m.process.Process.Signal(signal)
	}
}

// kill is kill -9. It fails the test if the process had ended by itself.
func (m *machine) kill() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.process == nil {
		return
	}
	_ = m.process.Process.Kill()
	_ = m.process.Wait()
	if state := m.process.ProcessState; state.Exited() {
		m.t.Errorf("%s had stopped by itself: %v", m.name, state)
	}
	m.process = nil
}

func (m *machine) filter(rules string) {
	if output, err := m.inside("nft", rules).CombinedOutput(); err != nil {
		m.t.Errorf("nft %q: %v: %s", rules, err, output)
	}
}

// drop loses a share of the packets that come from other machines.
func (m *machine) drop(percent int, from ...*machine) {
	var addresses []string
	for _, other := range from {
		if other != m {
			addresses = append(addresses, other.ip)
		}
	}
	m.filter(fmt.Sprintf("add rule ip faults in ip saddr { %s } numgen random mod 100 <= %d drop", strings.Join(addresses, ","), percent-1))
}

// mend undoes every fault.
func (m *machine) mend() {
	m.filter("flush chain ip faults in")
	m.signal(syscall.SIGCONT)
	m.start()
}
