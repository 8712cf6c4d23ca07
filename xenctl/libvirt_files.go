package xenctl

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/digitalocean/go-libvirt"
	"github.com/google/renameio/v2"
)

// This file has what libvirt keeps of a guest that does not run: its definition, the link that starts it at boot, and
// its managed save. They are read as files, and can be set aside as files, since libvirt may not have started yet.

const (
	definitionsDir = "etc/libvirt/libxl"
	linksDir       = definitionsDir + "/autostart"
	savesDir       = "var/lib/libvirt/libxl/save"
)

// A definition ends with one of these if libvirt is to keep it, and to start it at boot as well.
const (
	PersistentMark = "<!-- vcsched: persistent -->\n"
	AutostartMark  = "<!-- vcsched: autostart -->\n"
)

func unmarked(text string) string {
	return strings.TrimSuffix(strings.TrimSuffix(text, PersistentMark), AutostartMark)
}

func (l *libvirtd) path(dir, file string) string { return filepath.Join(l.root, dir, file) }

// definitionOf returns the marked text from which a guest boots next.
func (l *libvirtd) definitionOf(d daemon, guest libvirt.Domain) (string, error) {
	text, err := d.DomainGetXMLDesc(guest, libvirt.DomainXMLInactive|libvirt.DomainXMLSecure)
	if err != nil {
		return "", err
	}
	switch persistent, err := d.DomainIsPersistent(guest); {
	case err != nil:
		return "", err
	case persistent == 0:
		return text, nil
	case exists(l.path(linksDir, guest.Name+".xml")), exists(l.path(linksDir+asideSuffix, guest.Name+".xml")):
		return text + AutostartMark, nil
	}
	return text + PersistentMark, nil
}

// welcome prepares for a guest that has run elsewhere. Its link starts aside, and is the agent's to put in place once the guest runs here.
func (l *libvirtd) welcome(d daemon, name, id, text string) error {
	if name == "" || strings.Contains(name, "/") {
		return errors.New("the guest needs a name, with no slash in it")
	}
	// Any start or reboot would restore the image, and so put old memory over newer disks.
	if save := l.path(savesDir, name+".save"); exists(save) && uuidIn(save) == id {
		if err := moveFile(filepath.Dir(save), filepath.Dir(save)+asideSuffix, name+".save", true); err != nil {
			return err
		}
		d.forgetSave(id)
	}
	if unmarked(text) == text {
		return nil
	}
	if err := l.keepCopy(name); err != nil {
		return err
	}
	guest, err := d.DomainDefineXML(unmarked(text))
	if err == nil {
		err = d.DomainSetAutostart(guest, 0)
	}
	aside := l.path(linksDir+asideSuffix, name+".xml")
	if err = errors.Join(err, removeFile(aside)); err == nil && strings.HasSuffix(text, AutostartMark) {
		err = errors.Join(os.MkdirAll(filepath.Dir(aside), 0o700), os.Symlink(l.path(definitionsDir, name+".xml"), aside))
		syncDirs(filepath.Dir(aside))
	}
	return err
}

// forgetSave brings libvirt's listing up to date with an image that has been moved. The call reports that the file is gone.
func (d daemon) forgetSave(id string) {
	if guest, found, _ := d.find(id); found {
		_ = d.DomainManagedSaveRemove(guest, 0)
	}
}

// keepCopy saves a definition that is about to be replaced or removed, since it may have been edited here.
func (l *libvirtd) keepCopy(name string) error {
	text, err := os.ReadFile(l.path(definitionsDir, name+".xml"))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	kept := l.path(definitionsDir+asideSuffix, name+".xml")
	if err = errors.Join(err, os.MkdirAll(filepath.Dir(kept), 0o700)); err != nil {
		return err
	}
	return renameio.WriteFile(kept, text, 0o600)
}

// undefine removes a guest's definition with its links, and sets its image aside. It leaves a guest that libvirt runs.
func (l *libvirtd) undefine(ctx context.Context, name, id string) error {
	file := l.path(definitionsDir, name+".xml")
	if uuidIn(file) != id {
		return nil
	}
	removeFiles := func() error {
		if exists(l.path(savesDir, name+".save")) {
			if err := moveFile(l.path(savesDir, ""), l.path(savesDir+asideSuffix, ""), name+".save", true); err != nil {
				return err
			}
		}
		defer syncDirs(l.path(definitionsDir, ""), l.path(linksDir, ""))
		if err := l.keepCopy(name); err != nil {
			return err
		}
		return errors.Join(removeFile(l.path(linksDir, name+".xml")), removeFile(l.path(linksDir+asideSuffix, name+".xml")))
	}
	err := l.with(ctx, func(d daemon) error {
		guest, found, err := d.find(id)
		if err != nil || found && guest.ID > 0 {
			return err
		}
		if err := removeFiles(); err != nil {
			return err
		}
		if found {
			return d.DomainUndefine(guest)
		}
		return errDisowned
	})
	if errors.Is(err, ErrLibvirtStopped) || errors.Is(err, errDisowned) {
		if err = removeFiles(); err == nil {
			err = removeFile(file)
		}
	}
	syncDirs(filepath.Dir(file))
	return err
}

func removeFile(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

var uuidElement = regexp.MustCompile(`<uuid>([0-9a-f-]{36})</uuid>`)

// uuidIn reads the start of a definition or an image. It is empty if there is no such file.
func uuidIn(path string) string {
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	head, _ := io.ReadAll(io.LimitReader(file, 4096))
	if found := uuidElement.FindSubmatch(head); found != nil {
		return string(found[1])
	}
	return ""
}

// list returns the files of one kind, each named after its guest.
func (l *libvirtd) list(dir, extension string, kind Autostart) (found []Autostart) {
	entries, _ := os.ReadDir(l.path(dir, ""))
	for _, entry := range entries {
		file, is := kind, false
		file.Toolstack, file.Path = Libvirt, l.path(dir, entry.Name())
		file.Name, is = strings.CutSuffix(entry.Name(), extension)
		// A link whose definition has gone starts nothing.
		if info, err := os.Stat(file.Path); is && err == nil {
			if file.UUID, file.Edited = uuidIn(file.Path), info.ModTime(); file.UUID != "" {
				found = append(found, file)
			}
		}
	}
	return found
}

// Boot adds libvirt's files to those of xendomains.
func (h *hypervisor) Boot(ctx context.Context) (Boot, error) {
	boot, err := h.xendomains.Boot(ctx)
	if err != nil {
		return boot, err
	}
	l := h.libvirt
	return look(ctx, &h.files, l.path(savesDir, ""), mountTable(), func() Boot {
		boot.Defined = l.list(definitionsDir, ".xml", Autostart{})
		for _, files := range [][]Autostart{
			l.list(linksDir, ".xml", Autostart{}), l.list(linksDir+asideSuffix, ".xml", Autostart{Aside: true}),
			l.list(savesDir, ".save", Autostart{Saved: true}), l.list(savesDir+asideSuffix, ".save", Autostart{Saved: true, Aside: true}),
			l.list(savesDir+heldSuffix, ".save", Autostart{Saved: true, Held: true}),
		} {
			boot.Autostarts = append(boot.Autostarts, files...)
		}
		return boot
	})
}

// SetAside also tells libvirt, so that virsh shows what a boot would do. libvirt reads the files when it starts.
func (h *hypervisor) SetAside(ctx context.Context, file Autostart, aside bool) error {
	if file.Toolstack != Libvirt || file.Aside == aside {
		return h.xendomains.SetAside(ctx, file, aside)
	}
	if aside {
		if err := h.xendomains.SetAside(ctx, file, true); err != nil {
			return err
		}
	}
	err := h.libvirt.with(ctx, func(d daemon) error {
		if file.Saved {
			d.forgetSave(file.UUID)
			return nil
		}
		guest, _, err := d.find(file.UUID)
		if err == nil {
			err = d.DomainSetAutostart(guest, 0)
		}
		if err != nil || aside {
			return err
		}
		if err := d.DomainSetAutostart(guest, 1); err != nil {
			return err
		}
		syncDirs(h.libvirt.path(linksDir, ""))
		return removeFile(file.Path)
	})
	switch {
	case aside:
		return nil // what counts is done
	case errors.Is(err, ErrLibvirtStopped):
		return h.xendomains.SetAside(ctx, file, false)
	}
	return err
}

// Undefine implements Booter.
func (h *hypervisor) Undefine(ctx context.Context, definition Autostart) error {
	if h.libvirt.moves.get(definition.UUID) != nil {
		return nil // it is that move's to keep or remove
	}
	return h.libvirt.undefine(ctx, definition.Name, definition.UUID)
}

// restoreByLibvirt relies on libvirt to delete the image before the guest runs.
func (h *hypervisor) restoreByLibvirt(ctx context.Context, image Autostart) error {
	return h.libvirt.with(ctx, func(d daemon) error {
		guest, found, err := d.find(image.UUID)
		if !found {
			return errors.Join(errors.New("libvirt has no definition of it"), err)
		}
		if err := h.move(ctx, image, ""); err != nil {
			return err
		}
		return d.DomainCreate(guest)
	})
}
