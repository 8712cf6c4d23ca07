package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/format/problemfile"
	"github.com/vcsched/vcsched/sched"
)

const capacityClusters = 40

// capacity compares the count of VMs that fit under N+1 with that of Ganeti's hspace.
func (b *bench) capacity(ctx context.Context) ([]result, error) {
	hspace, err := exec.LookPath("hspace")
	if err != nil {
		return []result{{"", "", "not run: install hspace, of Debian's ganeti-htools", true}}, nil
	}
	var ours, theirs, fewer, more int
	var ourTime, theirTime time.Duration
	for seed := range capacityClusters {
		r := rand.New(rand.NewPCG(uint64(seed), 0))
		p, mebibytes := partlyFull(r, 3+r.IntN(10)), 1024*(4+r.IntN(21))
		start := time.Now()
		fit, err := b.countFit(ctx, p, mebibytes)
		middle := time.Now()
		peer, peerErr := b.runHspace(ctx, hspace, p, mebibytes)
		if err := errors.Join(err, peerErr); err != nil {
			return nil, fmt.Errorf("seed %d: %w", seed, err)
		}
		ours, theirs, ourTime, theirTime = ours+fit, theirs+peer, ourTime+middle.Sub(start), theirTime+time.Since(middle)
		if fit < peer {
			fewer++
			fmt.Fprintf(b.progress, "seed %d: %d fit, and hspace finds %d\n", seed, fit, peer)
		} else if fit > peer {
			more++
		}
	}
	return []result{
		{"clusters with fewer VMs than hspace finds", "0", fmt.Sprintf("%d of %d, and more in %d", fewer, capacityClusters, more), fewer == 0},
		{"VMs in all", "", fmt.Sprintf("%d in %.1f s; hspace %d in %.1f s", ours, ourTime.Seconds(), theirs, theirTime.Seconds()), true},
	}, nil
}

// partlyFull has hosts of 64 to 256 GiB, each up to 60% full of VMs of 1 to 32 GiB.
func partlyFull(r *rand.Rand, hosts int) sched.Problem {
	p := sched.Problem{SpareHosts: 1}
	for h := range hosts {
		host := sched.Host{Name: fmt.Sprint("h", h), CPU: hbalCores, Memory: sched.Bytes(64*(1+r.IntN(4))) << 30}
		p.Hosts = append(p.Hosts, host)
		for left := sched.Bytes(0.6 * r.Float64() * float64(host.Memory)); ; {
			memory := sched.Bytes(1+r.IntN(1<<r.IntN(6))) << 30
			if left -= memory; left < 0 {
				break
			}
			p.VMs = append(p.VMs, sched.VM{Name: fmt.Sprint("v", len(p.VMs)), Need: 1, Memory: memory, Host: host.Name})
		}
	}
	return p
}

func (b *bench) countFit(ctx context.Context, p sched.Problem, mebibytes int) (int, error) {
	var file strings.Builder
	if err := problemfile.WriteJSON(&file, p); err != nil {
		return 0, err
	}
	command := exec.CommandContext(ctx, b.vcsched, "capacity", "-", "--memory", strconv.Itoa(mebibytes), "-o", "json")
	command.Stdin, command.Stderr = strings.NewReader(file.String()), b.progress
	output, err := command.Output()
	var answer struct{ Fit int }
	if err == nil {
		err = json.Unmarshal(output, &answer)
	}
	return answer.Fit, err
}

var hspaceCount = regexp.MustCompile(`(?m)^HTS_ALLOC_INSTANCES=(\d+)`)

// runHspace has it keep N+1 for instances on shared storage, which it does by default.
func (b *bench) runHspace(ctx context.Context, hspace string, p sched.Problem, mebibytes int) (int, error) {
	cluster, _ := hbalInput(p)
	if err := os.WriteFile(b.path("cluster"), []byte(cluster), 0o600); err != nil {
		return 0, err
	}
	size := fmt.Sprintf("1,%d,1", mebibytes)
	output, err := exec.CommandContext(ctx, hspace, "-t", b.path("cluster"), "--machine-readable", "--disk-template", "ext",
		"--standard-alloc", size, "--tiered-alloc", size).CombinedOutput()
	count := hspaceCount.FindSubmatch(output)
	if count == nil {
		return 0, errors.Join(err, fmt.Errorf("hspace gave no count: %s", output))
	}
	return strconv.Atoi(string(count[1]))
}
