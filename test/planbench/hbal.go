package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/sched"
)

// hbal knows no budget. It gets this many moves, and credit for the best prefix
// of them that the budget covers.
const hbalMoves = "80"

// hbalCores is the size of every host as hbal sees it. Needs are scaled to match.
const hbalCores = 64

func (b *bench) runHbal(ctx context.Context, p sched.Problem) (o outcome, err error) {
	cluster, loads := hbalInput(p)
	clusterFile, loadFile := b.path("cluster"), b.path("loads")
	if err := errors.Join(os.WriteFile(clusterFile, []byte(cluster), 0o600), os.WriteFile(loadFile, []byte(loads), 0o600)); err != nil {
		return o, err
	}
	start := time.Now()
	output, err := exec.CommandContext(ctx, b.hbal, "-t", clusterFile, "-U", loadFile, "-l", hbalMoves).CombinedOutput()
	o.took = time.Since(start)
	if err != nil {
		return o, fmt.Errorf("hbal: %w: %s", err, output)
	}
	o.MinYield, err = bestPrefix(p, string(output))
	return o, err
}

// hbalInput writes the text format of htools(1), and the loads for its -U.
// Disks are external, so that a move is a plain migration.
func hbalInput(p sched.Problem) (cluster, loads string) {
	const group = "00000000-0000-0000-0000-000000000001"
	const policy = "|128,1,0,0,0,1|0,1,0,0,0,0;999999,64,999999,16,8,12|ext|64.0|640.0\n"
	var nodes, instances, load strings.Builder
	used := map[string]sched.Bytes{}
	for _, v := range p.VMs {
		used[v.Host] += v.Memory
		fmt.Fprintf(&instances, "%s|%d|0|1|running|Y|%s||ext||1\n", v.Name, v.Memory>>20, v.Host)
		fmt.Fprintf(&load, "%s %f 0 0 0\n", v.Name, v.Need/p.Hosts[0].CPU*hbalCores)
	}
	role := "M"
	for _, h := range p.Hosts {
		fmt.Fprintf(&nodes, "%s|%d|0|%d|1000000|1000000|%d|%s|%s\n", h.Name, h.Memory>>20, (h.Memory-used[h.Name])>>20, hbalCores, role, group)
		role = "N"
	}
	sections := []string{"g|" + group + "|preferred||\n", nodes.String(), instances.String(), "", policy + "g" + policy}
	return strings.Join(sections, "\n"), load.String()
}

var hbalMove = regexp.MustCompile(`(?m)^\s*\d+\. (\S+)\s+\S+\s+=> (\S+)`)

// bestPrefix replays hbal's moves while the budget lasts, and returns the best minimum yield.
func bestPrefix(p sched.Problem, output string) (float64, error) {
	p.VMs = slices.Clone(p.VMs)
	plan, err := sched.Evaluate(p)
	best, spent := plan.MinYield, sched.Bytes(0)
	for _, move := range hbalMove.FindAllStringSubmatch(output, -1) {
		i := slices.IndexFunc(p.VMs, func(v sched.VM) bool { return v.Name == move[1] })
		if i < 0 {
			return 0, fmt.Errorf("hbal moved the unknown VM %q", move[1])
		}
		spent += p.VMs[i].Memory
		if err != nil || p.Budget != nil && spent > *p.Budget {
			break
		}
		p.VMs[i].Host = move[2]
		plan, err = sched.Evaluate(p)
		best = max(best, plan.MinYield)
	}
	return best, err
}
