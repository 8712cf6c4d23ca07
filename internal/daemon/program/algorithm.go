package program

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/vcsched/vcsched/internal/format/problemfile"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/sched"
)

// Limits say how an algorithm's program runs.
type Limits struct {
	Timeout time.Duration
	// User, if set, confines it: it gets 1 GiB, a low priority, no environment but PATH, and in root's place that user.
	User string
}

// confined starts the program in $0. A file in a folder that is closed to its user is still open as descriptor 3.
const confined = `ulimit -d 1048576 || exit; if [ -x "$0" ]; then exec nice "$0" 3<&-; fi; exec nice /dev/fd/3`

// An answer may have this much, and this much more for each VM.
const answerBytes, answerBytesPerVM = units.MiB, units.KiB

var algorithmName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,39}$`)

// AlgorithmName is what a program's algorithm is called: its file's name, in lower case and without the extension.
func AlgorithmName(path string) sched.Algorithm {
	return sched.Algorithm(strings.ToLower(strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))))
}

// Algorithms makes an algorithm of each program. One reads a problem file in JSON, and prints a placement.
func Algorithms(paths []string, limits Limits) (sched.Placers, error) {
	own := sched.Placers{}
	for _, path := range paths {
		name := AlgorithmName(path)
		if !algorithmName.MatchString(string(name)) {
			return nil, fmt.Errorf("%.200q cannot name an algorithm: give the file a name of up to 40 letters, digits, dots, dashes and underscores", path)
		} else if slices.Contains(own.Names(), string(name)) {
			return nil, fmt.Errorf("%.200q would be a second algorithm named %s: rename the file", path, name)
		}
		a, err := newAlgorithm(path, limits)
		if err != nil {
			return nil, fmt.Errorf("the algorithm %s: %w", name, err)
		}
		own[name] = a.place
	}
	return own, nil
}

type algorithm struct {
	Limits
	path string
	// identity is nil to run as this process does.
	identity *syscall.Credential
}

func newAlgorithm(path string, limits Limits) (a algorithm, err error) {
	a.Limits = limits
	if a.path, err = filepath.Abs(path); err != nil {
		return a, err
	}
	if _, err := os.Stat(a.path); err != nil {
		return a, err
	} else if _, err := exec.LookPath(a.path); err != nil {
		return a, fmt.Errorf("%s is no program that may be run: it needs 'chmod +x', and a script needs a #! line", path)
	}
	if limits.User == "" || os.Geteuid() != 0 {
		return a, nil
	}
	account, err := user.Lookup(limits.User)
	if err != nil {
		return a, err
	}
	uid, uidErr := strconv.ParseUint(account.Uid, 10, 32)
	gid, gidErr := strconv.ParseUint(account.Gid, 10, 32)
	if uidErr != nil || gidErr != nil || uid == 0 || gid == 0 {
		return a, fmt.Errorf("it may not run as %s, who has root's user or group", limits.User)
	}
	a.identity = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return a, nil
}

func (a algorithm) place(ctx context.Context, p sched.Problem) ([]sched.Move, error) {
	var input bytes.Buffer
	if err := problemfile.WriteRegularJSON(&input, p); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	ctx, cancel := withTimeout(ctx, a.Timeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, a.path)
	if a.User != "" {
		file, err := os.Open(a.path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		cmd = exec.CommandContext(ctx, "/bin/sh", "-c", confined, a.path)
		cmd.Dir, cmd.Env, cmd.ExtraFiles = "/", []string{"PATH=" + os.Getenv("PATH")}, []*os.File{file}
	}
	var said tail
	answer := &bounded{limit: answerBytes + answerBytesPerVM*len(p.VMs), stop: stop}
	cmd.Stdin, cmd.Stdout, cmd.Stderr = &input, answer, &said
	err := run(ctx, cmd, a.identity)
	if cmd.Process != nil {
		// Otherwise each round could leave one more child behind.
		_ = killGroup(cmd)
	}
	if answer.full {
		return nil, context.Cause(ctx)
	} else if words := strings.TrimSpace(string(said)); err != nil && words != "" {
		return nil, fmt.Errorf("%w (it said %q)", err, words)
	} else if err != nil {
		return nil, err
	}
	return readAnswer(answer.text)
}

// bounded keeps an answer, and stops the program of one that grows too long.
type bounded struct {
	text  []byte
	limit int
	full  bool
	stop  context.CancelCauseFunc
}

func (b *bounded) Write(p []byte) (int, error) {
	if b.full = b.full || len(b.text)+len(p) > b.limit; b.full {
		b.stop(fmt.Errorf("its answer passes the limit of %s", units.FormatSize(int64(b.limit))))
	} else {
		b.text = append(b.text, p...)
	}
	return len(p), nil
}

// readAnswer takes what 'vcsched plan -o json' prints, of which it needs only the placement.
func readAnswer(text []byte) (moves []sched.Move, _ error) {
	var answer struct {
		VMs        []struct{ Name, Host string }
		Migrations []struct{ VM, To string }
	}
	err := json.Unmarshal(text, &answer)
	if err == nil && answer.VMs == nil && answer.Migrations == nil {
		err = errors.New("it has neither vms nor migrations")
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		err = fmt.Errorf("it has a misplaced %s at byte %d", wrong.Value, wrong.Offset)
	}
	if err != nil {
		return nil, fmt.Errorf(`its answer %.60q is not like {"vms": [{"name": "web", "host": "h1"}]}: %w`, text, err)
	}
	for _, m := range answer.Migrations {
		moves = append(moves, sched.Move{VM: m.VM, To: m.To})
	}
	named := map[string]bool{}
	for _, vm := range answer.VMs {
		if vm.Name == "" || vm.Host == "" || named[vm.Name] {
			return nil, fmt.Errorf("its answer has the VM %.60q twice, or without a name or a host", vm.Name)
		}
		moves, named[vm.Name] = append(moves, sched.Move{VM: vm.Name, To: vm.Host}), true
	}
	return moves, nil
}
