//go:build tools

package main

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/vcsched/vcsched/internal/release"
)

func init() { commands = append(commands, newManualCommand) }

// newManualCommand is built only for packaging, which keeps the Markdown renderer out of the product.
func newManualCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "write-manual DIR",
		Short:  "Write man pages and shell completions under a share directory",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			dir := func(path string) string {
				path = filepath.Join(args[0], path)
				err = errors.Join(err, os.MkdirAll(path, 0o755))
				return path
			}
			man, bash, zsh, fish := dir("man/man1"), dir("bash-completion/completions"), dir("zsh/vendor-completions"), dir("fish/vendor_completions.d")
			root := cmd.Root()
			root.DisableAutoGenTag = true
			return errors.Join(err,
				doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "vcsched " + release.Version, Manual: "vcsched"}, man),
				root.GenBashCompletionFileV2(filepath.Join(bash, "vcsched"), true),
				root.GenZshCompletionFile(filepath.Join(zsh, "_vcsched")),
				root.GenFishCompletionFile(filepath.Join(fish, "vcsched.fish"), true))
		},
	}
}
