package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/format/problemfile"
	"github.com/vcsched/vcsched/sched"
)

// rules measures what it costs to load rules into a cluster.
func (b *bench) rules(ctx context.Context) ([]result, error) {
	const many = 2000
	tenth, err := b.load(ctx, pairsApart(many/10))
	if err != nil {
		return nil, err
	}
	full, err := b.load(ctx, pairsApart(many))
	if err != nil {
		return nil, err
	}
	growth := full.Seconds() / tenth.Seconds()
	measured := fmt.Sprintf("%.1f: CPU %s against %s", growth, millis(full), millis(tenth))
	return []result{{"starting dev with 2,000 apart rules: CPU time over that with a tenth", "15", measured, growth <= 15}}, nil
}

// pairsApart has 100 VMs on 10 hosts, and rules for pairs that are apart already.
func pairsApart(rules int) (p sched.Problem) {
	const hosts, vms = 10, 100
	for h := range hosts {
		p.Hosts = append(p.Hosts, sched.Host{Name: fmt.Sprint("h", h), CPU: 32, Memory: 256 << 30})
	}
	for i := range vms {
		p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("v", i), Need: 0.1, Memory: 1 << 30, Host: p.Hosts[i%hosts].Name})
	}
	for i := range vms {
		for j := i + 1; j < vms && rules > 0; j++ {
			if a, b := &p.VMs[i], &p.VMs[j]; a.Host != b.Host {
				a.Apart, b.Apart = append(a.Apart, group(rules)...), append(b.Apart, group(rules)...)
				rules--
			}
		}
	}
	return p
}

// load returns the CPU time that "vcsched dev" takes until it prints its address, which it does once all is set up.
func (b *bench) load(ctx context.Context, p sched.Problem) (time.Duration, error) {
	var problem, stderr bytes.Buffer
	if err := problemfile.WriteJSON(&problem, p); err != nil {
		return 0, err
	}
	file := b.path("problem.json")
	if err := os.WriteFile(file, problem.Bytes(), 0o600); err != nil {
		return 0, err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	cmd := exec.CommandContext(ctx, b.vcsched, "dev", "--listen", "127.0.0.1:0", "--problem", file)
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return 0, err
	}
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	ready := false
	for lines := bufio.NewScanner(stdout); !ready && lines.Scan(); {
		ready = strings.Contains(lines.Text(), "http://")
	}
	stop()
	if err := cmd.Wait(); !ready {
		return 0, fmt.Errorf("%s dev: %w: %s", b.vcsched, err, stderr.Bytes())
	}
	return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), nil
}
