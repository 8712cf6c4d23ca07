//go:build faults

package faulttest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/internal/daemon/node"
	"github.com/vcsched/vcsched/internal/trust/membership"
)

const (
	// roleVariable tells the test binary what it is this time.
	roleVariable = "VCSCHED_FAULTS_ROLE"
	// binaryVariable is the path of the vcsched under test.
	binaryVariable = "VCSCHED_FAULTS_BINARY"
)

func TestMain(m *testing.M) {
	var err error
	switch os.Getenv(roleVariable) {
	case "":
		err = runIsolated()
	case "tests":
		if err = command("mount", "-t", "tmpfs", "none", "/run"); err == nil {
			os.Exit(m.Run())
		}
	case "agent":
		err = runAgent(os.Args[1], os.Args[2])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// runIsolated builds vcsched, and runs the tests in namespaces of their own.
func runIsolated() error {
	if os.Geteuid() != 0 {
		return errors.New("these tests make network namespaces: run them as root")
	}
	for _, tool := range []string{"unshare", "ip", "nft"} {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("%w: install util-linux, iproute2 and nftables", err)
		}
	}
	dir, err := os.MkdirTemp("", "faults")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	binary := filepath.Join(dir, "vcsched")
	if err := command("go", "build", "-o", binary, "github.com/vcsched/vcsched/cmd/vcsched"); err != nil {
		return err
	}
	tests := exec.Command("unshare", append([]string{"--net", "--pid", "--fork", "--mount-proc", "--kill-child"}, os.Args...)...)
	tests.Env = append(os.Environ(), roleVariable+"=tests", binaryVariable+"="+binary)
	tests.Stdout, tests.Stderr = os.Stdout, os.Stderr
	tests.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return tests.Run()
}

// runAgent is `vcsched agent`, on a host that the tests simulate.
func runAgent(dir, socket string) error {
	enrolment, err := membership.Load(dir)
	if err != nil {
		return err
	}
	host, err := dialHost(socket)
	if err != nil {
		return err
	}
	agent, err := node.NewAgent(node.AgentConfig{
		Config: node.Config{Enrolment: enrolment, GossipPort: agentGossipPort, Logger: slog.Default()},
		Agent:  agent.Config{Dir: dir, Hypervisor: host, ReportInterval: reportInterval, SamplePeriod: samplePeriod},
	})
	if err != nil {
		return err
	}
	return agent.Run(context.Background())
}

func command(name string, args ...string) error {
	if output, err := exec.Command(name, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s %q: %w: %s", name, args, err, output)
	}
	return nil
}
