package rules

import (
	"testing"

	pb "github.com/vcsched/vcsched/proto/vcsched/v1"
)

func TestAStoppingVMLeavesItsTogetherGroupAndKeepsItsRivalsAway(t *testing.T) {
	all := Constraints(&pb.State{
		Vms: map[string]*pb.VMRecord{"task": {Stage: pb.Stage_STAGE_STOPPING}},
		Rules: map[string]*pb.Rule{
			"near": {Name: "near", Kind: pb.RuleKind_RULE_KIND_TOGETHER, Vms: []string{"a", "b", "task"}},
			"far":  {Name: "far", Kind: pb.RuleKind_RULE_KIND_APART, Vms: []string{"c", "task"}},
		},
	})
	if all["a"].Together != "near" || all["b"].Together != "near" || all["task"].Together != "" || len(all["task"].Apart) != 1 {
		t.Errorf("the constraints are %+v", all)
	}
}
