package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newTemplateCommand() *cobra.Command {
	return groupCommand("template", "Register the configs that submitters may use",
		apiCommand(&cobra.Command{Use: "list", Short: "List the templates", Example: "  vcsched template list", Args: cobra.NoArgs}, func(c *call) error {
			response, err := c.ListTemplates(c.ctx, &pb.ListTemplatesRequest{})
			return c.show(response, err, func() error {
				for _, template := range response.Templates {
					listing.Linef(c.out, "%s", template.Name)
				}
				return nil
			})
		}),
		apiCommand(&cobra.Command{Use: "show NAME", Short: "Print a template's xl.cfg, for administrators", Example: "  vcsched template show small", Args: cobra.ExactArgs(1)}, showTemplate, templateNames, noNames),
		apiCommand(&cobra.Command{Use: "add NAME FILE", Short: "Register an xl.cfg, or replace one", Example: "  vcsched template add small small.cfg", Args: cobra.ExactArgs(2)}, func(c *call) error {
			config, err := c.readGuestConfig(c.args[1])
			if err != nil {
				return err
			}
			response, err := c.PutTemplate(c.ctx, &pb.PutTemplateRequest{Template: &pb.Template{Name: c.args[0], Config: config}})
			return c.confirm(response, err, "Template %s is registered.", c.args[0])
		}),
		apiCommand(&cobra.Command{Use: "remove NAME", Short: "Remove a template", Example: "  vcsched template remove small", Args: cobra.ExactArgs(1)}, func(c *call) error {
			response, err := c.RemoveTemplate(c.ctx, &pb.RemoveTemplateRequest{Name: c.args[0]})
			return c.confirm(response, err, "Template %s is removed.", c.args[0])
		}, templateNames, noNames),
	)
}

func showTemplate(c *call) error {
	response, err := c.ListTemplates(c.ctx, &pb.ListTemplatesRequest{})
	i := slices.Index(namesOf(response.GetTemplates()), c.args[0])
	switch {
	case err != nil:
		return err
	case i < 0:
		return fmt.Errorf("no template is named %.60q; 'vcsched template list' shows them", c.args[0])
	case response.Templates[i].Config == "":
		return errors.New("a config can hold passwords, so only administrators see one")
	}
	return c.show(response.Templates[i], nil, func() error {
		for line := range strings.Lines(response.Templates[i].Config) {
			listing.Linef(c.out, "%s", strings.ReplaceAll(strings.TrimSuffix(line, "\n"), "\t", " "))
		}
		return nil
	})
}
