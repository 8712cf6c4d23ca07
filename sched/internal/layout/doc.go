// Package layout holds a plan in the making, and keeps it safe.
//
// A [Layout] says where each item ends, and gives each move a time between 0 and
// 1. Its invariant is that the moves, made in order of time, fit memory and obey
// the rules at every step. Every exported method keeps that or refuses, so a
// search may stop at any point. Only the limits on bytes and moves are the
// caller's care: a search may pass them on its way.
//
// # Words
//
//   - An item's home is where it is before the moves that are under way.
//   - Settling makes those moves final, so that their items can move once more.
//     An item that moves twice is parked in between.
//   - An item is free if changing its host costs nothing more: it is new, or
//     is moving anyway.
//   - A fault is a drain or a rule that an item breaks by staying.
//
// Package model explains items, levels, weights and loads.
package layout

import "github.com/vcsched/vcsched/sched/internal/model"

const nowhere = model.Nowhere
