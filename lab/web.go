package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"
)

// WebServer is a PVH Linux guest that runs Debian's nginx from a disk of its own. "/" is a small
// page. "/work/N" costs CPU in proportion to N, a power of two from 64 to 4096, if the client accepts gzip.
type WebServer struct {
	Name string
	// Address is like "192.0.2.110".
	Address string
}

// Config returns the guest's xl.cfg. Without vcpus, xl would pin nothing.
func (w WebServer) Config() string {
	return fmt.Sprintf(`name = %[1]q
type = 'pvh'
memory = 160
vcpus = 1
cpus = 'all,^0'
kernel = '/mnt/vmlinux'
ramdisk = '/mnt/web-initrd'
cmdline = 'console=hvc0 quiet mitigations=off cryptomgr.notests address=%[2]s'
disk = ['vdev=xvda,format=raw,backendtype=qdisk,target=/mnt/%[1]s.img']
vif = ['bridge=xenbr0']
`, w.Name, w.Address)
}

// FurnishWebServer puts the guest's disk, and its config as NAME.cfg, on the share.
func (l *Lab) FurnishWebServer(w WebServer) error {
	return errors.Join(
		l.run("cp", filepath.Join(l.images.web, "web-initrd"), l.Share),
		l.run("cp", filepath.Join(l.images.web, "web-disk"), filepath.Join(l.Share, w.Name+".img")),
		os.WriteFile(filepath.Join(l.Share, w.Name+".cfg"), []byte(w.Config()), 0o644),
	)
}

// StartWebServer furnishes the guest, creates it with xl, and returns once it listens.
func (h *Host) StartWebServer(ctx context.Context, w WebServer) error {
	ctx, cancel := context.WithTimeout(ctx, bootTimeout)
	defer cancel()
	if err := h.lab.FurnishWebServer(w); err != nil {
		return err
	}
	if err := h.create(ctx, "/mnt/"+w.Name+".cfg"); err != nil {
		return err
	}
	err := await(ctx, func() error {
		return h.lab.network.do(func() error {
			conn, err := net.DialTimeout("tcp4", w.Address+":80", time.Second)
			if err != nil {
				return err
			}
			return conn.Close()
		})
	})
	if err != nil {
		console, _ := os.ReadFile(filepath.Join(h.Dir(), "guest-"+w.Name+".log"))
		return fmt.Errorf("%s does not listen on %s: %w\n%s", w.Name, h.Name, err, tail(console))
	}
	return nil
}
