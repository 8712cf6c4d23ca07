//go:build faults

package faulttest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

const smallDisk = 8 << 20

// fillDisk moves a machine's state to a small file system, and leaves no room on that.
func (m *machine) fillDisk() (free func()) {
	m.kill()
	must(m.t, os.Rename(m.dir, m.dir+".before"))
	must(m.t, os.Mkdir(m.dir, 0o700))
	must(m.t, command("mount", "-t", "tmpfs", "-o", fmt.Sprintf("size=%d,mode=0700", smallDisk), "none", m.dir))
	m.t.Cleanup(func() { must(m.t, command("umount", "--lazy", m.dir)) })
	must(m.t, command("cp", "--archive", "--sparse=never", m.dir+".before/.", m.dir))
	filler := filepath.Join(m.dir, "filler")
	if err := os.WriteFile(filler, make([]byte, smallDisk), 0o600); !errors.Is(err, syscall.ENOSPC) {
		m.t.Fatalf("filling the disk: %v", err)
	}
	m.start()
	return func() { must(m.t, os.Remove(filler)) }
}

func TestFullDisks(t *testing.T) {
	c := startCluster(t, &pb.Settings{Mode: pb.Mode_MODE_OBSERVE.Enum()})
	ctx, client := t.Context(), c.clients[0]

	// An agent says so, and can still send a guest away.
	c.hosts[0].fillDisk()
	c.await("h1 to tell of its disk", func() bool {
		response, _ := client.GetHost(ctx, &pb.GetHostRequest{Host: "h1"})
		return strings.Contains(strings.Join(response.GetHost().GetProblems(), " "), "is full")
	})
	c.await("a guest to leave h1", func() bool {
		_, _ = client.MigrateVM(ctx, &pb.MigrateVMRequest{Vm: guestName(0), Target: "h2"})
		return len(c.hosts[0].xen.Guests()) == 1 && c.inOrder()
	})

	// With a majority of the logs on full disks, writes fail, and none that was acknowledged is lost.
	config := "memory = 64\nextra = \"" + strings.Repeat("x", 20_000) + "\"\n"
	acknowledged := 0
	write := func(times int) (err error) {
		for ; times > 0 && err == nil; times-- {
			template := &pb.Template{Name: fmt.Sprint("t", acknowledged), Config: config}
			call, cancel := context.WithTimeout(ctx, patience)
			if _, err = client.PutTemplate(call, &pb.PutTemplateRequest{Template: template}); err == nil {
				acknowledged++
			}
			cancel()
		}
		return err
	}
	c.await("some writes", func() bool { return write(3) == nil })
	frees := []func(){c.controllers[1].fillDisk(), c.controllers[2].fillDisk()}
	c.awaitLeader()
	err := write(200)
	if err == nil {
		t.Fatal("the logs never filled their disks")
	}
	t.Logf("after %d writes: %v", acknowledged, err)
	c.await("a controller to log the cause", func() bool {
		second, _ := os.ReadFile(c.controllers[1].dir + ".log")
		third, _ := os.ReadFile(c.controllers[2].dir + ".log")
		return strings.Contains(string(second)+string(third), "no space left on device")
	})
	for _, free := range frees {
		free()
	}
	c.await("the cluster to take writes again, with the earlier ones kept", func() bool {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		_, err := client.PutQuota(ctx, &pb.PutQuotaRequest{Quota: &pb.Quota{Owner: "someone", Tasks: 1}})
		response, _ := client.ListTemplates(ctx, &pb.ListTemplatesRequest{})
		return err == nil && len(response.GetTemplates()) >= acknowledged
	})
}
