package xenctl

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// Booter is a Hypervisor that knows the files from which dom0 boots guests. Those that Open returns are.
type Booter interface {
	Images
	// Boot reads what the host starts by itself.
	Boot(ctx context.Context) (Boot, error)
	// SetAside moves a file to where xendomains does not look, or with false moves it back.
	// It returns once that would survive a power cut.
	SetAside(ctx context.Context, file Autostart, aside bool) error
	// Undefine removes one of Boot.Defined, unless its guest runs here, and keeps a copy where libvirt does not look.
	Undefine(ctx context.Context, definition Autostart) error
	// MissingFiles returns those of the paths that lead to nothing.
	MissingFiles(ctx context.Context, paths []string) ([]string, error)
}

// Boot is what libvirt and xendomains, the service that starts guests when dom0 boots, would do.
type Boot struct {
	// ID changes each time the host boots.
	ID         string
	Autostarts []Autostart
	// Defined are libvirt's definitions, whether or not they are started at boot.
	Defined []Autostart
	// SavesGuests says that it saves running guests when dom0 shuts down, and restores them at boot.
	// Debian's does that to every guest, wherever it came from.
	SavesGuests bool
}

// Autostart is a file from which xendomains or libvirt starts a guest that does not run on this host.
// It does not ask whether the guest runs on another.
type Autostart struct {
	// Toolstack is Libvirt for one of its links or managed saves, which has a Name and a UUID, and no Config.
	Toolstack Owner
	Name      string
	// Edited is when such a file was last written.
	Edited time.Time
	// Path is where the file is now.
	Path string
	// Saved marks a saved image, which is named after its guest. Any other file is an xl.cfg, whose text is Config.
	Saved  bool
	Config string
	// UUID is that of the guest in an image, if it can be read.
	UUID string
	// Aside says that SetAside has moved it, and Held that HoldImage has.
	Aside, Held bool
}

// These make the names of directories beside xendomains', so that a relative link still leads to its file.
const (
	asideSuffix = ".vcsched"
	heldSuffix  = ".vcsched-held"
)

// xendomains is the Booter of a real host.
type xendomains struct {
	root string
	files
}

func (x *xendomains) Boot(ctx context.Context) (Boot, error) {
	settings := map[string]string{"XENDOMAINS_AUTO": "/etc/xen/auto"}
	for _, file := range []string{"etc/conf.d/xendomains", "etc/sysconfig/xendomains", "etc/default/xendomains"} {
		if found := readSettings(filepath.Join(x.root, file)); found != nil {
			settings = found
		}
	}
	// Debian's script restores for any value at all, "false" too.
	boot := Boot{
		ID:          firstLine(filepath.Join(x.root, "proc/sys/kernel/random/boot_id")),
		SavesGuests: settings["XENDOMAINS_SAVE"] != "" && settings["XENDOMAINS_RESTORE"] != "",
	}
	var kinds []Autostart
	if dir := settings["XENDOMAINS_AUTO"]; dir != "" {
		kinds = append(kinds, Autostart{Path: dir}, Autostart{Path: filepath.Clean(dir) + asideSuffix, Aside: true})
	}
	if dir := settings["XENDOMAINS_SAVE"]; boot.SavesGuests {
		kinds = append(kinds, Autostart{Path: dir, Saved: true}, Autostart{Path: filepath.Clean(dir) + asideSuffix, Saved: true, Aside: true},
			Autostart{Path: filepath.Clean(dir) + heldSuffix, Saved: true, Held: true})
	}
	mounts := mountTable()
	for _, kind := range kinds {
		kind.Path = filepath.Join(x.root, kind.Path)
		found, err := look(ctx, &x.files, kind.Path, mounts, func() []Autostart { return listAutostarts(kind) })
		if err != nil {
			return Boot{}, err
		}
		boot.Autostarts = append(boot.Autostarts, found...)
	}
	return boot, nil
}

const maxConfig = 1 << 20

// listAutostarts lists a directory as the shell's * does. An xl.cfg that cannot be read, perhaps
// for want of a mount, is listed without its text.
func listAutostarts(dir Autostart) (found []Autostart) {
	entries, _ := os.ReadDir(dir.Path) // xendomains passes over a directory that is not there
	for _, entry := range entries {
		file := dir
		file.Path = filepath.Join(dir.Path, entry.Name())
		info, err := os.Stat(file.Path)
		if strings.HasPrefix(entry.Name(), ".") || err == nil && !info.Mode().IsRegular() {
			continue
		}
		if file.Saved {
			file.UUID = savedUUID(file.Path)
		} else if err == nil && info.Size() <= maxConfig {
			text, _ := os.ReadFile(file.Path)
			file.Config = string(text)
		}
		found = append(found, file)
	}
	return found
}

// savedUUID reads the configuration that follows the header of an image of xl's.
func savedUUID(path string) string {
	const header = 48 + 4 // with the configuration's length
	image, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer image.Close()
	var saved libxlConfig
	_ = json.NewDecoder(io.NewSectionReader(image, header, maxConfig)).Decode(&saved) // one that is still being written has none yet
	return saved.Create.UUID
}

func (x *xendomains) SetAside(ctx context.Context, file Autostart, aside bool) error {
	switch {
	case file.Aside == aside:
		return nil
	case aside:
		return x.move(ctx, file, asideSuffix)
	}
	return x.move(ctx, file, "")
}

// move takes a file to xendomains' own directory, or with a suffix to one beside it.
func (x *xendomains) move(ctx context.Context, file Autostart, suffix string) error {
	from := filepath.Dir(file.Path)
	to := strings.TrimSuffix(strings.TrimSuffix(from, heldSuffix), asideSuffix) + suffix
	failure, err := look(ctx, &x.files, from, mountTable(), func() error { return moveFile(from, to, filepath.Base(file.Path), suffix != "") })
	return cmp.Or(err, failure)
}

// moveFile moves a file between two directories. Only with replace does it overwrite one.
func moveFile(from, to, name string, replace bool) error {
	if err := os.MkdirAll(to, 0o700); err != nil {
		return err
	}
	if !replace && exists(filepath.Join(to, name)) {
		return fmt.Errorf("%s is in the way", filepath.Join(to, name))
	}
	if err := os.Rename(filepath.Join(from, name), filepath.Join(to, name)); err != nil {
		return err
	}
	syncDirs(filepath.Dir(to), to, from)
	return nil
}

func syncDirs(paths ...string) {
	for _, path := range paths {
		if dir, err := os.Open(path); err == nil {
			_ = dir.Sync() // not every file system can
			dir.Close()
		}
	}
}

func (x *xendomains) MissingFiles(ctx context.Context, paths []string) (missing []string, _ error) {
	mounts := mountTable()
	for _, path := range paths {
		failure, err := look(ctx, &x.files, path, mounts, func() error {
			_, err := os.Stat(x.root + path) // not cleaned, since only a look inside a directory makes autofs mount it
			return err
		})
		if err != nil {
			return nil, err
		}
		if failure != nil {
			missing = append(missing, path)
		}
	}
	return missing, nil
}
