package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/terminal"
)

// This file keeps a slip of the hand from losing something.

// checkReplaceable refuses to let an output replace a file, unless that is empty or of the same
// kind: it begins as such outputs do. Devices and pipes hold nothing to lose.
func checkReplaceable(path, kind, beginning string) error {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	head, err := io.ReadAll(io.LimitReader(file, int64(len(beginning))))
	if err == nil && string(head) != beginning {
		return fmt.Errorf("%s exists and is not %s, so it is left alone; name another file, or remove it first", terminal.Safe(path), kind)
	}
	return err
}

// caution is the flags of a command that can end something for good.
type caution struct{ dryRun, yes bool }

func addCaution(cmd *cobra.Command) *caution {
	c := &caution{}
	cmd.Flags().BoolVar(&c.dryRun, "dry-run", false, "say what would end, and do nothing")
	addYesFlag(cmd, &c.yes)
	return c
}

func addYesFlag(cmd *cobra.Command, yes *bool) {
	cmd.Flags().BoolVarP(yes, "yes", "y", false, "do not ask, even on a terminal")
}

// ask puts a question to a person at a terminal, and fails unless they agree. Scripts are never asked.
func (c *call) ask(question string) error {
	in, isFile := c.cmd.InOrStdin().(*os.File)
	if !isFile || !terminal.Interactive(in) || !terminal.Interactive(c.cmd.ErrOrStderr()) {
		return nil
	}
	fmt.Fprintf(c.cmd.ErrOrStderr(), "%s [y/N] ", terminal.Safe(question))
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(in).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-c.ctx.Done():
	}
	return errors.New("nothing was done")
}
