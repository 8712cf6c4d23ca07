package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/pprof"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/vcsched/vcsched/consensus"
	"github.com/vcsched/vcsched/controller"
	"github.com/vcsched/vcsched/internal/daemon/node"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/internal/wait"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// controllerCommand makes this program a controller, so that its memory and CPU are its own.
const controllerCommand = "controller"

// status is what a controller process prints a few times a second.
type status struct {
	Address, GossipAddress string
	Leads                  bool
	Members, Hosts         int
	LogIndex               int
	Reports                uint64
	CPU                    time.Duration
	PeakMemory             int64
	// Rounds are those since the last status.
	Rounds []round
}

type round struct {
	Began time.Time
	Took  time.Duration
	// Moves are the UUIDs of the VMs that it committed to move.
	Moves []string
}

func raftDir(dir string) string { return filepath.Join(dir, "raft") }

// runController takes its folder, a prefix for profiles or "", and the addresses of
// other controllers. It ends with its standard input, and so with its parent.
func runController(ctx context.Context, args []string, out io.Writer) error {
	enrolment, err := membership.Load(args[0])
	if err != nil {
		return err
	}
	storage, err := consensus.OpenStorage(raftDir(args[0]))
	if err != nil {
		return err
	}
	defer storage.Close()
	rounds := make(chan round, 1000)
	c, err := node.NewController(node.ControllerConfig{
		Config: node.Config{
			Enrolment: enrolment, Controllers: args[2:],
			Logger: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})),
		},
		Storage: storage,
		Controller: controller.Config{OnRound: func(r *pb.Round) {
			told := round{Began: r.Time.AsTime(), Took: r.Took.AsDuration()}
			for _, move := range r.Moves {
				told.Moves = append(told.Moves, move.VmUuid)
			}
			select {
			case rounds <- told:
			default:
			}
		}},
	})
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		stop()
	}()
	go func() {
		for lines := json.NewEncoder(out); wait.Sleep(ctx, 250*time.Millisecond); {
			s := statusOf(c)
			for len(rounds) > 0 {
				s.Rounds = append(s.Rounds, <-rounds)
			}
			_ = lines.Encode(s)
		}
	}()
	return profiled(args[1], func() error { return c.Run(ctx) })
}

func statusOf(c *node.Controller) status {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	index, _ := strconv.Atoi(c.Log().Stats()["last_log_index"])
	return status{
		Address: c.Address(), GossipAddress: c.Gossip().Address(), Leads: c.Log().IsLeader(),
		Members: len(c.Log().Members()), Hosts: len(c.Log().State().Hosts), LogIndex: index, Reports: c.Gossip().Stats().Received,
		CPU: time.Duration(usage.Utime.Nano() + usage.Stime.Nano()), PeakMemory: peakMemory(),
	}
}

// peakMemory is the most that has been resident. Getrusage would count the parent's, from before the exec.
func peakMemory() int64 {
	text, _ := os.ReadFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(text), "VmHWM:")
	var kib int64
	_, _ = fmt.Sscan(rest, &kib)
	return kib << 10
}

func profiled(prefix string, work func() error) error {
	if prefix == "" {
		return work()
	}
	cpu, err := os.Create(prefix + ".cpu")
	if err != nil {
		return err
	}
	if err = pprof.StartCPUProfile(cpu); err == nil {
		err = work()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, cpu.Close(), saveProfile("heap", prefix))
}

// saveProfile adds the kind to the path.
func saveProfile(kind, path string) error {
	file, err := os.Create(path + "." + kind)
	if err != nil {
		return err
	}
	return errors.Join(pprof.Lookup(kind).WriteTo(file, 0), file.Close())
}

// process is a controller, as its parent sees it.
type process struct {
	command *exec.Cmd
	input   io.Closer
	ended   chan struct{}

	mutex sync.Mutex
	last  status
}

func startProcess(dir, profile string, others ...string) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	p := &process{command: exec.Command(self, append([]string{controllerCommand, dir, profile}, others...)...), ended: make(chan struct{})}
	p.command.Stderr = os.Stderr
	if p.input, err = p.command.StdinPipe(); err != nil {
		return nil, err
	}
	output, err := p.command.StdoutPipe()
	if err = cmp.Or(err, p.command.Start()); err != nil {
		return nil, err
	}
	go func() {
		defer close(p.ended)
		for lines := json.NewDecoder(output); ; {
			var s status
			if lines.Decode(&s) != nil {
				return
			}
			p.mutex.Lock()
			s.Rounds = slices.Concat(p.last.Rounds, s.Rounds)
			p.last = s
			p.mutex.Unlock()
		}
	}()
	return p, nil
}

// status has all the rounds so far.
func (p *process) status() status {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.last
}

func (p *process) stop() {
	_ = p.input.Close()
	<-p.ended
	_ = p.command.Wait()
}
