// Package paper holds the baselines of Stillwell, Schanzenbach, Vivien and
// Casanova, "Resource Allocation using Virtual Clusters" (2009): the greedy
// algorithms, and random rounding of the relaxed program, in which a VM may be
// split between hosts. They place new items and move nothing. The paper's MCB is
// in package pack, since the default planner starts from it.
package paper

import "github.com/vcsched/vcsched/sched/internal/model"

const nowhere = model.Nowhere
