package definition

import (
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/vcsched/vcsched/internal/format/xlcfg"
	"github.com/vcsched/vcsched/xenctl"
)

// Tasks makes a definition for each of a job's numbered tasks from the job's one text, each with
// a new UUID. It fails if a disk would be both written and shared.
func Tasks(text, job string, numbers []uint32) ([]Definition, error) {
	parsed, err := parse("", text)
	if err != nil {
		return nil, err
	}
	tasks, used := make([]Definition, len(numbers)), users{}
	for i, number := range numbers {
		task, err := parsed.task(job, int(number), uuid.NewString())
		if err == nil {
			err = used.add(task.guest)
		}
		if err != nil {
			return nil, err
		}
		tasks[i] = task
	}
	return tasks, nil
}

// users has the last task that uses each disk.
type users map[string]user

type user struct {
	task   string
	writes bool
}

func (u users) add(task xlcfg.Guest) error {
	for _, disk := range task.Disks {
		if disk.Target == "" {
			continue
		}
		name := xenctl.NamedDisk(disk.Target, disk.Script, disk.Backend, disk.Writable).Name()
		key := name
		if strings.HasSuffix(name, xenctl.Withheld) { // what is not shown may be what tells two disks apart
			key += disk.Target
		}
		if other, used := u[key]; used && (other.writes || disk.Writable) {
			verb := "share, and one would write,"
			if other.writes && disk.Writable {
				verb = "both write"
			}
			return fmt.Errorf("%q and %q would %s the disk %q: put {name} or {task} in its target, or make it read-only",
				other.task, task.Name, verb, name)
		}
		u[key] = user{task.Name, disk.Writable}
	}
	return nil
}
