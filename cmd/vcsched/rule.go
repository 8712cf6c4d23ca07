package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func newRuleCommand() *cobra.Command {
	return groupCommand("rule", "Keep VMs apart, together, or on certain hosts",
		apiCommand(&cobra.Command{Use: "list", Short: "List the rules", Example: "  vcsched rule list", Args: cobra.NoArgs}, func(c *call) error {
			response, err := c.ListRules(c.ctx, &pb.ListRulesRequest{})
			return c.show(response, err, func() error { return listing.Rules(c.out, response.Rules) })
		}),
		addRuleCommand(pb.RuleKind_RULE_KIND_APART, "Never put two of these VMs on one host", "databases db1 db2"),
		addRuleCommand(pb.RuleKind_RULE_KIND_TOGETHER, "Keep these VMs on one host", "shop web cache"),
		addRuleCommand(pb.RuleKind_RULE_KIND_ALLOWED, "Run these VMs only on certain hosts", "licensed db1 --hosts h1,h2"),
		apiCommand(&cobra.Command{Use: "remove NAME", Short: "Remove a rule", Example: "  vcsched rule remove shop", Args: cobra.ExactArgs(1)}, func(c *call) error {
			response, err := c.RemoveRule(c.ctx, &pb.RemoveRuleRequest{Name: c.args[0]})
			return c.confirm(response, err, "Rule %s is removed.", c.args[0])
		}, ruleNames, noNames),
	)
}

func addRuleCommand(kind pb.RuleKind, short, example string) *cobra.Command {
	rule, verb := &pb.Rule{Kind: kind}, listing.Word(kind)
	cmd := &cobra.Command{Use: verb + " NAME VM...", Short: short, Example: "  vcsched rule " + verb + " " + example, Args: cobra.MinimumNArgs(2)}
	if kind == pb.RuleKind_RULE_KIND_ALLOWED {
		cmd.Flags().StringSliceVar(&rule.Hosts, "hosts", nil, "the hosts, with commas between them")
		_ = cmd.MarkFlagRequired("hosts")
	}
	if kind == pb.RuleKind_RULE_KIND_APART {
		cmd.Flags().BoolVar(&rule.Soft, "soft", false, "spread them as evenly as can be, and give way to drains and restarts")
		cmd.Flags().BoolVar(&rule.Zones, "zones", false, "keep them in different zones; see 'vcsched host set'")
		cmd.Example += "\n  vcsched rule apart workers w1 w2 w3 w4 --soft\n  vcsched rule apart replicas pg1 pg2 --zones"
	}
	return apiCommand(cmd, func(c *call) error {
		rule.Name, rule.Vms = c.args[0], c.args[1:]
		response, err := c.AddRule(c.ctx, &pb.AddRuleRequest{Rule: rule})
		if _, noVM := c.GetVM(c.ctx, &pb.GetVMRequest{Vm: rule.Name}); err == nil && noVM == nil && !slices.Contains(rule.Vms, rule.Name) {
			c.warn("the first word is the rule's name, so the VM " + rule.Name + " is not in the rule")
		}
		return c.confirm(response, err, "Rule %s is added. It names %s.", rule.Name, strings.Join(rule.Vms, ", "))
	}, noNames, vmNames)
}
