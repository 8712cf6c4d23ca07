// Package pack builds a first placement, greedily, and obeys drains and rules.
//
// [MCB] is the paper's multi-capacity bin packing. [New] places new items by
// MCB8 or by spreading them over the lightest hosts, whichever does better.
// [Gather] and [ObeyRules] make the moves that rules call for. Where no host has
// room, they make way: they evict the cheapest items that can move directly.
// A host sheds items when it gives up the fewest bytes that bring it to a level.
//
// Nothing here goes back on a choice for the sake of yield. Package improve does.
package pack

import "github.com/vcsched/vcsched/sched/internal/model"

const nowhere = model.Nowhere
