package main

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vcsched/vcsched/test/reference"
)

// workingCommands lists the commands that do more than group others, in the order of help.
func workingCommands(parent *cobra.Command) (all []*cobra.Command) {
	for _, command := range parent.Commands() {
		if command.Runnable() && !command.Hidden {
			all = append(all, command)
		}
		all = append(all, workingCommands(command)...)
	}
	return all
}

func TestReference(t *testing.T) {
	root := newRootCommand()
	all := workingCommands(root)
	page := reference.New(t, "Commands", root.Long+"\n\nEach command has `--help`, and `vcsched completion SHELL` prints completions for bash, zsh, fish or powershell.")
	page.Table("Command", "What it does")
	for _, command := range all {
		page.Row(strings.TrimPrefix(command.CommandPath(), "vcsched "), fmt.Sprintf("[%s](#%s)", command.Short, strings.ReplaceAll(command.CommandPath(), " ", "-")))
	}

	common := apiCommand(&cobra.Command{}, nil).LocalFlags()
	page.Paragraph("## Common flags\n\nA command's section says which of these it takes.")
	page.Table("Flag", "Default", "Meaning")
	common.VisitAll(func(flag *pflag.Flag) { flagRow(page, flag) })

	for _, command := range all {
		page.Paragraph("## %s\n\n%s.", command.CommandPath(), command.Short)
		page.Paragraph("```text\n%s\n```", strings.TrimSpace(command.UseLine()+"\n\n"+command.Long))
		var own []*pflag.Flag
		var shared []string
		command.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			if like := common.Lookup(flag.Name); like != nil && like.Usage == flag.Usage {
				shared = append(shared, "`--"+flag.Name+"`")
			} else if !flag.Hidden {
				own = append(own, flag)
			}
		})
		if len(own) > 0 {
			page.Table("Flag", "Default", "Meaning")
		}
		for _, flag := range own {
			flagRow(page, flag)
		}
		if len(shared) > 0 {
			page.Paragraph("Common flags: %s.", strings.Join(shared, ", "))
		}
		page.Paragraph("```sh\n%s\n```", strings.ReplaceAll(strings.TrimSpace(command.Example), "\n  ", "\n"))
	}
	page.Check("commands.md")
}

var statedDefault = regexp.MustCompile(`^(.*) \(default:? (.*)\)$`)

func flagRow(page *reference.Page, flag *pflag.Flag) {
	value, usage := pflag.UnquoteUsage(flag)
	name := strings.TrimSpace("--" + flag.Name + " " + strings.ToUpper(value))
	if flag.Shorthand != "" {
		name = "-" + flag.Shorthand + ", " + name
	}
	byDefault := flag.DefValue
	if slices.Contains([]string{"0", "false", "[]"}, byDefault) {
		byDefault = ""
	}
	if stated := statedDefault.FindStringSubmatch(usage); stated != nil && byDefault == "" {
		usage, byDefault = stated[1], stated[2]
	}
	page.Row(name, cmp.Or(byDefault, "-"), usage)
}
