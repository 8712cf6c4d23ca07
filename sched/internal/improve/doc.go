// Package improve is the default planner. [Auto] runs its stages in order, and
// [Descend] stands in for it where the needs are only forecasts.
//
// Most stages are one local search of moves and swaps, which tries to bring
// every host to a target level.
//
// # Words
//
//   - A climb is a series of searches at ever higher targets.
//   - A host's ceiling is the level that its immovable items leave it.
//   - A host's urgency weighs its excess load, and grows while nothing helps it.
//   - An item's toll is its share of the limits on bytes and moves.
//   - A squeeze is a search among new items that may overfill hosts on its way.
//   - Balancing helps each host in turn, worst first, once the lowest level is set.
//   - Work counts steps, never time, so a plan is the same on every machine.
package improve

import "github.com/vcsched/vcsched/sched/internal/model"

const nowhere = model.Nowhere
