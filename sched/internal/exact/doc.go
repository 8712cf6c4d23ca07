// Package exact finds the best plan of a small problem, by branch and bound.
//
// An enumeration gives a host to one item after another, and drops a branch that
// cannot outrank the best plan so far. Hosts that no item can tell apart are
// twins, and are filled in order. At a leaf, a router looks for an order of moves
// that leads there, parking items on third hosts where full hosts wait for each
// other. Work counts steps, and the result is proved only if some was left.
package exact

import "github.com/vcsched/vcsched/sched/internal/model"

const nowhere = model.Nowhere
