package domainxml

import (
	"encoding/xml"
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/vcsched/vcsched/internal/format/xlcfg"
)

// As returns the domain with another name and UUID.
func (d *Domain) As(name, id string) (*Domain, error) {
	if d.Name == name && d.UUID == id {
		return d, nil
	}
	return Read(d.file, strings.NewReader(d.edited(name, id, func(element) (string, bool) { return "", false })))
}

// Task returns the domain with a task's own name (JOB-INDEX), UUID and MACs, and with {job}, {task} and {name}
// filled in everywhere. An interface keeps its name only if that is the task's own. The same arguments give the same task.
func (d *Domain) Task(job string, index int, id string) (*Domain, error) {
	task, err := xlcfg.NameTask(job, index, id)
	if err != nil {
		return nil, err
	}
	interfaces := 0
	text := d.edited(task.Name, task.UUID.String(), func(e element) (string, bool) {
		switch e.path {
		case "domain/devices/interface":
			interfaces++
			return fmt.Sprintf("<mac address='%s'/>", task.MAC(interfaces-1)), false
		case "domain/devices/interface/target":
			return "", !xlcfg.PerTask(d.text[e.start:e.end])
		}
		return "", e.path == "domain/devices/interface/mac"
	})
	return Read(d.file, strings.NewReader(task.Placeholders.Replace(text)))
}

// edited returns the text with a name and a UUID. For each other element, change gives what to put first in it, or drops it.
// Every line stays where it was.
func (d *Domain) edited(name, id string, change func(element) (first string, drop bool)) string {
	var text strings.Builder
	done := 0
	for _, e := range d.elements {
		if e.start < done {
			continue
		}
		first, drop := change(e)
		if e.path == "domain" {
			first = "<name>" + escape(name) + "</name><uuid>" + escape(id) + "</uuid>"
		}
		switch {
		case drop, e.path == "domain/name", e.path == "domain/uuid":
			text.WriteString(d.text[done:e.start] + strings.Repeat("\n", strings.Count(d.text[e.start:e.end], "\n")))
			done = e.end
		case first != "" && e.open < e.end:
			text.WriteString(d.text[done:e.open] + first)
			done = e.open
		}
	}
	return text.String() + d.text[done:]
}

func escape(text string) string {
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(text)) // a Builder does not fail
	return escaped.String()
}

// Claims returns the name and the UUID that the text gives its guest. Either can be empty.
func (d *Domain) Claims() (name, id string) {
	if parsed, err := uuid.Parse(strings.TrimSpace(d.UUID)); err == nil {
		id = parsed.String()
	}
	return d.Name, id
}
