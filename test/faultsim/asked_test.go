package faultsim

import (
	"strconv"
	"strings"
	"time"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// asked is the part of the judge that knows the operator's commands. A command that got no answer
// may have taken effect, so it is ground neither for a demand nor for a complaint.
type asked struct {
	// restart holds the UUIDs of the VMs that are to run again after their host is lost.
	restart map[string]bool
	// jobs holds the jobs that were accepted, and fewestTasks the least that was since asked of each.
	jobs        map[string]*pb.SubmitJobRequest
	fewestTasks map[string]uint32
	// intents holds what each host is to be. It is unspecified after a command that got no answer.
	intents map[*host]pb.HostState
	// rules holds those that were accepted, and ruled every VM that any command has put under one.
	rules []acceptedRule
	ruled map[string]bool
	// zones is by host.
	zones map[string]string
	// lives has the VMs that were told to start or to stop.
	lives map[*vm]life
}

type acceptedRule struct {
	*pb.Rule
	since time.Time
}

func newAsked() asked {
	return asked{
		restart: map[string]bool{}, jobs: map[string]*pb.SubmitJobRequest{}, fewestTasks: map[string]uint32{},
		intents: map[*host]pb.HostState{}, ruled: map[string]bool{}, zones: map[string]string{}, lives: map[*vm]life{},
	}
}

// note records a command.
func (j *judge) note(record func(*asked)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	record(&j.asked)
}

func (a *asked) mayStop(job string, tasks uint32) {
	if fewest, found := a.fewestTasks[job]; !found || tasks < fewest {
		a.fewestTasks[job] = tasks
	}
}

// taskOf reads a guest's name. The job is empty for one that is no task.
func taskOf(name string) (job string, number uint32) {
	job, rest, _ := strings.Cut(name, "-")
	n, err := strconv.ParseUint(strings.SplitN(rest, "-", 2)[0], 10, 32)
	if err != nil {
		return "", 0
	}
	return job, uint32(n)
}

// meantToStop reports whether a guest was told to go, or is a task that may yet be taken back
// because the operator has not been told that its start is complete.
func (j *judge) meantToStop(v *vm) bool {
	job, number := taskOf(v.name)
	fewest, scaled := j.fewestTasks[job]
	return job != "" && (!v.delivered || scaled && number >= fewest) || j.lives[v].mayEnd || stopsForDrains(v.name)
}

// wanted reports whether a guest must run, whatever has happened to its host.
func (j *judge) wanted(uuid string) bool {
	v := j.vm(uuid)
	job, _ := taskOf(v.name)
	return (j.restart[uuid] || j.jobs[job].GetRestart()) && v.name != "" && !v.stopped && !j.meantToStop(v)
}

// toldRunning notes that the operator has been told that a task's start is complete.
func (j *judge) toldRunning(uuid string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.vm(uuid).delivered = true
}
