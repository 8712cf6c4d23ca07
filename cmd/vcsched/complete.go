package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/vcsched/vcsched/internal/cli/terminal"
	"github.com/vcsched/vcsched/internal/format/settingtext"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

// completionTimeout keeps a shell from hanging on a cluster that does not answer.
const completionTimeout = 2 * time.Second

// lister returns the names that an argument can take, or none if it cannot tell.
type lister func(*call) []string

// complete leaves out names that a shell or a terminal could take for something else.
func (c *call) complete(list lister) []string {
	ctx, cancel := context.WithTimeout(c.ctx, completionTimeout)
	defer cancel()
	c.ctx = ctx
	return slices.DeleteFunc(list(c), func(name string) bool {
		return terminal.Safe(name) != name || strings.ContainsAny(name, "$`\\\"'();&|<>*?!") || slices.Contains(c.args, name)
	})
}

func namesOf[T interface{ GetName() string }](things []T) []string {
	names := make([]string, len(things))
	for i, thing := range things {
		names[i] = thing.GetName()
	}
	return names
}

func noNames(*call) []string { return nil }

func hostNames(c *call) []string {
	response, _ := c.ListHosts(c.ctx, &pb.ListHostsRequest{})
	return namesOf(response.GetHosts())
}

func vmNames(c *call) []string {
	response, _ := c.ListVMs(c.ctx, &pb.ListVMsRequest{})
	return namesOf(response.GetVms())
}

func jobNames(c *call) []string {
	response, _ := c.ListJobs(c.ctx, &pb.ListJobsRequest{})
	return namesOf(response.GetJobs())
}

func ruleNames(c *call) []string {
	response, _ := c.ListRules(c.ctx, &pb.ListRulesRequest{})
	return namesOf(response.GetRules())
}

func templateNames(c *call) []string {
	response, _ := c.ListTemplates(c.ctx, &pb.ListTemplatesRequest{})
	return namesOf(response.GetTemplates())
}

func settingNames(*call) []string { return settingtext.Names() }
