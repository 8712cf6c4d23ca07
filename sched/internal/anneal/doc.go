// Package anneal finds plans where memory is so tight that single moves and
// swaps lead nowhere: several small VMs must leave a host to admit a large one,
// or room is made by a chain of moves.
//
// It is simulated annealing on where the items end. A step sends one item to a
// host and up to a few others away from it. States may be unsafe on the way, at a
// penalty that rises while they are and falls while they are not, so the search
// runs along the edge of what is possible. A router orders the moves of each
// state that is about to be accepted, parks items where full hosts wait for each
// other, and counts the memory that is still missing against the state.
//
// # Words
//
//   - A fault is a drain or a rule that an item breaks by staying. A plan may have some.
//   - A violation is what makes a state unsafe: an overfull host, rivals that meet,
//     moves that cannot be ordered, or a limit that is passed.
//   - A run cools once, to raise the lowest level or the average yield, or to trim the bytes.
//   - A round is two runs side by side, each with its own seed. Their results are
//     compared in a fixed order, so the plan is the same on any number of cores.
package anneal

import "github.com/vcsched/vcsched/sched/internal/model"

const nowhere = model.Nowhere
