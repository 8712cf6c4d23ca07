package xlcfg

import (
	"crypto/sha256"
	"fmt"
	"net"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
)

// Linux limits the name of an interface, and an HVM guest's gets a twin with a suffix.
const (
	maxVIFName    = 15
	maxHVMVIFName = maxVIFName - len("-emu")
)

// A job's name goes into paths and parameter lists, so it must mean nothing in either.
var jobName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,47}$`)

// TaskConfig is one task of a job.
type TaskConfig struct {
	Guest
	// Text is the task's xl.cfg.
	Text string
}

// TaskName is what makes a task differ from the others of its job, in any format.
type TaskName struct {
	Name string
	UUID uuid.UUID
	// Placeholders fills in {job}, {task} and {name}.
	Placeholders *strings.Replacer
}

// NameTask names a task JOB-INDEX.
func NameTask(job string, index int, id string) (TaskName, error) {
	if !jobName.MatchString(job) {
		return TaskName{}, fmt.Errorf("%.60q cannot name a job: use up to 48 letters, digits, dots, dashes and underscores, and start with a letter or digit", job)
	}
	taskID, err := uuid.Parse(id)
	if err != nil || index < 0 {
		return TaskName{}, fmt.Errorf("task %d of %s needs an index from 0 and a UUID, not %q", index, job, id)
	}
	name := job + "-" + strconv.Itoa(index)
	return TaskName{name, taskID, strings.NewReplacer("{job}", job, "{task}", strconv.Itoa(index), "{name}", name)}, nil
}

func (t TaskName) hash(vif int) [sha256.Size]byte {
	return sha256.Sum256(fmt.Appendf(nil, "%s/%d", t.UUID, vif))
}

// MAC is that of one of the task's interfaces. It is locally administered: Xen's own prefix leaves too few bits for a large cluster.
func (t TaskName) MAC(vif int) net.HardwareAddr {
	hash := t.hash(vif)
	return append(net.HardwareAddr{0x02}, hash[:5]...)
}

// PerTask reports whether a text differs from task to task.
func PerTask(text string) bool {
	return strings.Contains(text, "{task}") || strings.Contains(text, "{name}")
}

// Task parses config and returns one of its tasks. For many tasks, parse once.
func Task(config, job string, index int, uuid string) (TaskConfig, error) {
	parsed, err := Parse(config)
	if err != nil {
		return TaskConfig{}, err
	}
	return parsed.Task(job, index, uuid)
}

// Task returns the config with a task's own name (JOB-INDEX), UUID, MACs and
// interface names, and with {job}, {task} and {name} filled in in every string.
// The same arguments give the same task. It does not change c.
func (c *Config) Task(job string, index int, id string) (TaskConfig, error) {
	named, err := NameTask(job, index, id)
	if err != nil {
		return TaskConfig{}, err
	}
	if len(c.settings) == 0 {
		return TaskConfig{}, c.errorf(0, "the config is empty")
	}
	name, placeholders := named.Name, named.Placeholders

	task := &Config{name: c.name, settings: slices.Clone(c.settings)}
	for i, s := range c.settings {
		task.settings[i].value = fill(s.value, placeholders)
	}
	task.store(setting{key: "name", value: Value{Text: name}})
	task.store(setting{key: "uuid", value: Value{Text: named.UUID.String()}})
	vifs, _ := c.Get("vif")
	for i, vif := range vifs.Items {
		task.find("vif").value.Items[i].Text = placeholders.Replace(ownVIF(vif.Text, named, i))
	}

	guest, err := task.Guest()
	if err != nil {
		return TaskConfig{}, err
	}
	limit := maxVIFName
	if guest.Type == "hvm" {
		limit = maxHVMVIFName
	}
	for i, vif := range guest.VIFs {
		if len(vif.Name) > limit {
			return TaskConfig{}, c.errorf(vifs.Items[i].line, "vifname %.40q is longer than %d bytes", vif.Name, limit)
		}
	}
	text := task.String()
	if len(text) > MaxBytes {
		return TaskConfig{}, c.errorf(0, "the config of %s is larger than the limit of %d bytes", name, MaxBytes)
	}
	return TaskConfig{guest, text}, nil
}

// fill returns a deep copy of v with its placeholders replaced.
func fill(v Value, placeholders *strings.Replacer) Value {
	v.Text, v.Items = placeholders.Replace(v.Text), slices.Clone(v.Items)
	for i, item := range v.Items {
		v.Items[i] = fill(item, placeholders)
	}
	return v
}

// ownVIF derives the MAC from the task's UUID, and so too a vifname that all tasks would share.
func ownVIF(spec string, task TaskName, index int) string {
	parameters := []string{"mac=" + task.MAC(index).String()}
	for _, parameter := range vifParameters(spec) {
		if strings.HasPrefix(parameter, "vifname=") && !PerTask(parameter) {
			parameter = "vifname=" + fmt.Sprintf("vc%x", task.hash(index))[:maxHVMVIFName]
		}
		if !strings.HasPrefix(parameter, "mac=") {
			parameters = append(parameters, parameter)
		}
	}
	return strings.Join(parameters, ",")
}
