package bmc

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// ipmitoolOption is how an agent that runs ipmitool is told where that is.
const ipmitoolOption = "ipmitool_path"

// Each option has two spellings.
var passwordOptions, scriptOptions = []string{"password", "passwd"}, []string{"password_script", "passwd_script"}

// withoutPassword returns the options for an agent that would put the password on ipmitool's command
// line, where every user can read it. The agent gets none, and runs a script that points ipmitool at a file instead.
// Both files are only in this process's memory, until release.
func (d *device) withoutPassword(ctx context.Context) (options []option, release func(), err error) {
	tool, password := "ipmitool", ""
	for _, o := range d.options {
		switch {
		case o.name == ipmitoolOption:
			tool = o.value
		case slices.Contains(passwordOptions, o.name):
			password = o.value
		case !slices.Contains(scriptOptions, o.name):
			options = append(options, o)
		}
	}
	// As with the agents, a script overrides a password.
	if i := slices.IndexFunc(d.options, func(o option) bool { return slices.Contains(scriptOptions, o.name) }); i >= 0 {
		script := exec.CommandContext(ctx, "/bin/sh", "-c", d.options[i].value)
		script.WaitDelay = time.Second
		printed, err := script.Output()
		if err != nil {
			return nil, nil, fmt.Errorf("%s in %s: %w", d.options[i].name, d.path, err)
		}
		password = strings.TrimRight(string(printed), " \t\r\n")
	}
	if password == "" {
		return d.options, func() {}, nil
	}
	secret, err := memoryFile(password + "\n")
	if err != nil {
		return nil, nil, err
	}
	// The agent passes an empty password, and the last of ipmitool's options wins.
	wrapper, err := memoryFile(fmt.Sprintf("#!/bin/sh\nunset POSIXLY_CORRECT\nexec '%s' \"$@\" -f %s\n", strings.ReplaceAll(tool, "'", `'\''`), secret.Name()))
	if err != nil {
		_ = secret.Close()
		return nil, nil, err
	}
	return append(options, option{name: ipmitoolOption, value: wrapper.Name()}), func() { _, _ = secret.Close(), wrapper.Close() }, nil
}

// memoryFile returns a file whose name only this process's user can open.
func memoryFile(text string) (*os.File, error) {
	fd, err := unix.MemfdCreate("vcsched-bmc", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("making a file in memory for ipmitool: %w", err)
	}
	file := os.NewFile(uintptr(fd), fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd))
	if _, err := file.WriteString(text); err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}
