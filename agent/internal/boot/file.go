package boot

import (
	"cmp"
	"context"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/agent/internal/guests"
	"github.com/vcsched/vcsched/internal/decide/compat"
	"github.com/vcsched/vcsched/internal/format/xlcfg"
	"github.com/vcsched/vcsched/xenctl"
)

// file is an xl.cfg, a link of libvirt's or an image, with the guest that it starts.
type file struct {
	xenctl.Autostart
	// uuid is empty unless the file states it.
	name, uuid string
}

func (k *Keeper) read(ctx context.Context) (boot xenctl.Boot, files []file, err error) {
	err = guests.Call(ctx, "reading xendomains' files", func(ctx context.Context) error {
		boot, err = k.xen.Boot(ctx)
		return err
	})
	for _, found := range boot.Autostarts {
		files = append(files, fileOf(found))
	}
	return boot, files, err
}

// nameLine finds the name in an xl.cfg that xlcfg refuses, since xl takes more.
var nameLine = regexp.MustCompile(`(?m)^\s*name\s*=\s*["']([^"'\n]+)["']`)

// fileOf goes by the file's own name where its text tells nothing.
func fileOf(found xenctl.Autostart) file {
	f := file{Autostart: found, name: path.Base(found.Path)}
	if found.Toolstack != xenctl.XL {
		f.name, f.uuid = compat.Text(found.Name), found.UUID
		return f
	}
	if found.Saved {
		f.name, f.uuid = compat.Text(f.name), found.UUID
		return f
	}
	f.name = strings.TrimSuffix(f.name, ".cfg")
	if config, err := xlcfg.Parse(found.Config); err == nil {
		name, _ := config.Get("name")
		uuid, _ := config.Get("uuid")
		f.name, f.uuid = cmp.Or(name.Text, f.name), strings.ToLower(uuid.Text)
	} else if line := nameLine.FindStringSubmatch(found.Config); line != nil {
		f.name = line[1]
	}
	f.name, f.uuid = compat.Text(f.name), compat.Text(f.uuid)
	return f
}

// in reports whether a list has the guest, by name or by UUID: either can have changed behind the cluster's back.
func (f file) in(list []string) bool {
	return slices.Contains(list, f.name) || slices.Contains(list, f.uuid)
}

func (f file) starts(d xenctl.Domain) bool {
	return f.name == compat.Text(d.OwnName()) || f.uuid == d.UUID
}

func (f file) runsIn(domains []xenctl.Domain) bool {
	return slices.ContainsFunc(domains, func(d xenctl.Domain) bool { return d.State == xenctl.Running && f.starts(d) })
}

// text is the xl.cfg for a report. Of one that is too long it keeps enough for the controller to say so.
func (f file) text() string {
	if f.Toolstack != xenctl.XL {
		return "" // the inventory reads a definition of libvirt's
	}
	if config, err := xlcfg.Parse(f.Config); err == nil {
		return compat.Text(config.String())
	}
	return compat.Text(f.Config[:min(len(f.Config), xlcfg.MaxBytes+1)])
}
