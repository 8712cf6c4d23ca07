// Package bmc switches hosts off and on through the standard fence agents, which know IPMI,
// Redfish, power strips and more. Any such device is a BMC here.
//
// A folder has a file for each host, under the host's name, with the agent and its options:
//
//	agent=fence_ipmilan
//	ip=10.0.1.11
//	username=admin
//	password=...
//
// The file is read at each use. Its options reach the agent on its standard input, the
// password reaches ipmitool in a file, and no error quotes a secret.
package bmc

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/vcsched/vcsched/internal/format/textfile"
	"github.com/vcsched/vcsched/internal/format/units"
	"github.com/vcsched/vcsched/internal/trust/membership"
)

const (
	// statusOff is how an agent ends when it finds the host off.
	statusOff = 2
	// An agent's output is read up to maxOutput, and an error quotes the last maxQuoted of it.
	maxOutput, maxQuoted = 1 << 20, 300
)

// Dir is a folder of the hosts' files.
type Dir struct {
	Path string
	// Timeout bounds each use of a BMC.
	Timeout time.Duration
}

// Has reports whether a host has a file, good or bad.
func (d Dir) Has(host string) bool {
	_, err := os.Lstat(filepath.Join(d.Path, host))
	return membership.CheckName(host) == nil && !errors.Is(err, fs.ErrNotExist)
}

// Switch returns nil only once the BMC shows the host on, or off.
func (d Dir) Switch(ctx context.Context, host string, on bool) error {
	action := "off"
	if on {
		action = "on"
	}
	_, err := d.ask(ctx, host, action)
	return err
}

// IsOn asks a host's BMC.
func (d Dir) IsOn(ctx context.Context, host string) (bool, error) {
	said, err := d.ask(ctx, host, "status")
	// Python ends with the same status when it cannot run a program at all.
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == statusOff && bytes.Contains(said, []byte("Status: OFF")) {
		return false, nil
	}
	return err == nil, err
}

func (d Dir) ask(ctx context.Context, host, action string) ([]byte, error) {
	if err := membership.CheckName(host); err != nil {
		return nil, err
	}
	dev, err := readDevice(filepath.Join(d.Path, host))
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, d.Timeout, fmt.Errorf("no answer within %s", units.FormatDuration(d.Timeout)))
	defer cancel()
	runsIPMITool, err := dev.check(ctx)
	if err != nil {
		return nil, err
	}
	if !runsIPMITool {
		return dev.run(ctx, action, dev.options)
	}
	options, release, err := dev.withoutPassword(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	return dev.run(ctx, action, options)
}

// check holds the options against what the agent says of itself. An agent would copy an option
// that it does not know to the system's log, value and all.
func (d *device) check(ctx context.Context) (runsIPMITool bool, _ error) {
	said, err := d.run(ctx, "metadata", nil)
	if err != nil {
		return false, err
	}
	type named struct {
		Name string `xml:"name,attr"`
	}
	var metadata struct {
		Parameters []named `xml:"parameters>parameter"`
		Actions    []named `xml:"actions>action"`
	}
	if err := xml.Unmarshal(said, &metadata); err != nil {
		return false, fmt.Errorf("%s is no fence agent, since it does not describe itself: %w", d.agent, err)
	}
	// An agent that only cuts a host off from its disks has no reboot.
	for _, action := range []string{"on", "off", "status", "reboot"} {
		if !slices.Contains(metadata.Actions, named{action}) {
			return false, fmt.Errorf("%s has no action %q, so it cannot switch a host's power and show that it has", d.agent, action)
		}
	}
	for _, o := range d.options {
		if !slices.Contains(metadata.Parameters, named{o.name}) {
			return false, textfile.Errorf(d.path, o.line, "%s has no such option; 'man %s' lists them", d.agent, filepath.Base(d.agent))
		}
	}
	return slices.Contains(metadata.Parameters, named{ipmitoolOption}), nil
}

// run returns the agent's standard output.
func (d *device) run(ctx context.Context, action string, options []option) ([]byte, error) {
	input := bytes.NewBufferString("action=" + action + "\n")
	for _, o := range options {
		// The agent takes one pair of quotes off.
		fmt.Fprintf(input, "%s=\"%s\"\n", o.name, o.value)
	}
	var stdout, stderr head
	cmd := exec.CommandContext(ctx, d.agent)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = input, &stdout, &stderr, time.Second
	cmd.Env = append(os.Environ(), "PYTHONWARNINGS=ignore")
	// An agent that outlived the attempt, or the controller, could switch the host off at any later time.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	err := cmd.Run()
	switch {
	case cmd.ProcessState == nil:
		return nil, fmt.Errorf("the agent in %s: %w", d.path, err)
	case cmd.ProcessState.Success():
		return stdout, nil
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	}
	said := "too much"
	if len(stdout) < maxOutput && len(stderr) < maxOutput {
		said = strings.Join(strings.Fields(d.blank(string(stdout)+"\n"+string(stderr))), " ")
	}
	return stdout, fmt.Errorf("%s %s: %w (it said %q)", d.agent, action, err, said[max(0, len(said)-maxQuoted):])
}

// head keeps the start of what is written to it.
type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), maxOutput-len(*h))]...)
	return len(p), nil
}
