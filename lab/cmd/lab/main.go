// Command lab boots Xen hosts under QEMU, with vcsched in each dom0, and opens a shell on their network.
package main

import (
	"context"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/vcsched/vcsched/lab"
)

//go:embed on
var onScript []byte

const welcome = `
This shell is on the lab's network, as %s. Leaving it ends the lab.
%s is /mnt in every dom0, and vcsched is on every PATH. Try:

  on host1 xl create /mnt/busy.cfg 'name="web"'
  on host1 xl list
  on host1                 # a shell in dom0

`

func main() {
	log.SetFlags(0)
	options := lab.Options{Logf: log.Printf}
	hosts := flag.String("hosts", "credit,credit2", "the scheduler of each host")
	flag.StringVar(&options.Xen, "xen", "", "4.17 or 4.20 (default $XEN, or 4.17)")
	flag.IntVar(&options.CPUs, "cpus", 2, "CPUs in each host")
	flag.IntVar(&options.Sockets, "sockets", 1, "sockets that those are spread over")
	flag.IntVar(&options.Threads, "threads", 1, "CPUs in each core")
	flag.BoolVar(&options.Counted, "counted", false, "count time in instructions, so that many CPUs keep time on one real core")
	flag.BoolVar(&options.Systemd, "systemd", false, "run systemd in each dom0")
	imageOnly := flag.Bool("image", false, "build the images, and boot nothing")
	flag.Usage = func() {
		log.Print("usage: lab [flags] [COMMAND...]")
		flag.PrintDefaults()
	}
	flag.Parse()
	options.Schedulers = strings.Split(*hosts, ",")
	if err := run(options, *imageOnly, flag.Args()); err != nil {
		log.Fatal("lab: ", err)
	}
}

func run(options lab.Options, imageOnly bool, command []string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	if imageOnly {
		return lab.Prepare(ctx, options)
	}
	l, err := lab.Boot(ctx, options)
	if err != nil {
		return err
	}
	defer l.Close()
	if err := furnish(ctx, l); err != nil {
		return err
	}
	if len(command) == 0 {
		command = []string{"bash", "--norc"}
		fmt.Printf(welcome, lab.Address, l.Share)
	}
	shell := exec.CommandContext(ctx, command[0], command[1:]...)
	shell.Env = append(os.Environ(), "PS1=lab# ", "SHARE="+l.Share, "PATH="+l.Share+"/bin:"+os.Getenv("PATH"))
	shell.Stdin, shell.Stdout, shell.Stderr = os.Stdin, os.Stdout, os.Stderr
	if err := l.Start(shell); err != nil {
		return err
	}
	return shell.Wait()
}

func furnish(ctx context.Context, l *lab.Lab) error {
	errs := []error{
		l.Install(ctx, "github.com/vcsched/vcsched/cmd/vcsched"),
		l.Install(ctx, "github.com/vcsched/vcsched/lab/cmd/load"),
		l.FurnishWebServer(lab.WebServer{Name: "nginx", Address: "192.0.2.110"}),
		os.WriteFile(filepath.Join(l.Share, "bin", "on"), onScript, 0o755),
	}
	for _, guest := range []lab.Guest{
		{Name: "busy"},
		{Name: "light", Work: lab.Steady(0.3)},
		{Name: "linux", Work: lab.Steady(0.3), Linux: true, Address: "192.0.2.101"},
		{Name: "pvh", Work: lab.Steady(0.1), Linux: true, Disks: []lab.Disk{{Path: "/mnt/pvh.img", Backend: lab.Raw}}, Address: "192.0.2.102"},
		{Name: "pv", Work: lab.Steady(0.1), Linux: true, Type: "pv", Disks: []lab.Disk{{Path: "/mnt/pv.img", Backend: lab.Raw}}, Address: "192.0.2.103"},
		{Name: "hvm", Work: lab.Steady(0.1), Linux: true, Type: "hvm", Disks: []lab.Disk{{Path: "/mnt/hvm.img", Backend: lab.Raw}}, Address: "192.0.2.104"},
	} {
		errs = append(errs, l.Hosts[0].MakeDisks(ctx, guest), os.WriteFile(filepath.Join(l.Share, guest.Name+".cfg"), []byte(guest.Config()), 0o644))
	}
	return errors.Join(errs...)
}
