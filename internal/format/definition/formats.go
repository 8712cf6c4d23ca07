package definition

import (
	"cmp"
	"errors"
	"io"
	"strings"

	"github.com/google/uuid"

	"github.com/vcsched/vcsched/internal/format/domainxml"
	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
	"github.com/vcsched/vcsched/xenctl"
)

// format is a text that has been parsed.
type format interface {
	// own is the definition as the text has it, and as that of a guest with another name and UUID.
	own() (Definition, error)
	as(name, uuid string) (Definition, error)
	task(job string, number int, uuid string) (Definition, error)
	claims() (name, uuid string)
}

// parse tells the formats apart by how a text begins. With no file's name, errors name the format.
func parse(file, text string) (format, error) {
	if domainxml.Is(text) {
		domain, err := domainxml.Read(cmp.Or(file, "domain XML"), strings.NewReader(text))
		return libvirtFormat{domain}, err
	}
	config, err := xlcfg.Read(cmp.Or(file, "xl.cfg"), strings.NewReader(text))
	return xlFormat{config}, err
}

// ReadFile checks a user's file, which is an xl.cfg or domain XML, as the definition of a guest or of a job's tasks.
// It returns the text to send, and what looks like a slip. Its errors give the file's name and line.
func ReadFile(name string, r io.Reader) (text string, doubts []error, _ error) {
	raw, err := io.ReadAll(io.LimitReader(textfile.NewReader(r), xlcfg.MaxBytes+1))
	if err != nil {
		return "", nil, &textfile.Error{Name: name, Err: err}
	}
	parsed, err := parse(name, string(raw))
	if err != nil {
		return "", nil, err
	}
	switch parsed := parsed.(type) {
	case xlFormat:
		text, doubts = parsed.String(), parsed.Doubts()
	case libvirtFormat:
		text = parsed.String()
	}
	_, err = parsed.task("job", 0, uuid.NewString())
	return text, doubts, err
}

type xlFormat struct{ *xlcfg.Config }

func (f xlFormat) own() (Definition, error) {
	guest, err := f.Guest()
	return define(xenctl.XL, f.String(), guest), err
}

func (f xlFormat) as(name, uuid string) (Definition, error) {
	if err := errors.Join(f.Set("name", xlcfg.Value{Text: name}), f.Set("uuid", xlcfg.Value{Text: uuid})); err != nil {
		return Definition{}, err
	}
	return f.own()
}

func (f xlFormat) task(job string, number int, uuid string) (Definition, error) {
	task, err := f.Task(job, number, uuid)
	return define(xenctl.XL, task.Text, task.Guest), err
}

func (f xlFormat) claims() (name, uuid string) {
	named, _ := f.Get("name")
	numbered, _ := f.Get("uuid")
	return named.Text, strings.ToLower(numbered.Text)
}

type libvirtFormat struct{ *domainxml.Domain }

func defineDomain(domain *domainxml.Domain, err error) (Definition, error) {
	if err != nil {
		return Definition{}, err
	}
	guest, err := domain.Guest()
	return define(xenctl.Libvirt, domain.String(), guest), err
}

func (f libvirtFormat) own() (Definition, error) { return defineDomain(f.Domain, nil) }

func (f libvirtFormat) as(name, uuid string) (Definition, error) {
	return defineDomain(f.As(name, uuid))
}

func (f libvirtFormat) task(job string, number int, uuid string) (Definition, error) {
	return defineDomain(f.Task(job, number, uuid))
}

func (f libvirtFormat) claims() (name, uuid string) { return f.Claims() }
