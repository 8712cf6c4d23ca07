package simplex

import (
	"context"
	"math"
	"slices"
)

const (
	// tolerance is the size below which a value or a gain counts as zero.
	tolerance = 1e-9
	// feasibility is by how much a row may be missed.
	feasibility = 1e-7
	minPivot    = 1e-7
	// pricingWindow is how many variables compete to enter, once one can.
	pricingWindow   = 256
	maxPivotsPerRow = 1000
)

// artificial stands for the variable that fills a row until a real one can. It never returns.
const artificial = -1

// A basis is the state of the revised simplex method.
type basis struct {
	*Program
	variables []int
	values    []float64
	// inverse holds the columns of the basis's inverse.
	inverse []vector
	// feasible is set for the second phase, in which artificials must stay at zero.
	feasible bool
	// prices are the dual values of the rows.
	prices []float64
	// cursor is where pricing goes on.
	cursor int
	// direction is how fast each basic variable falls as the entering one rises.
	direction, scratch vector
}

// newBasis adds the slack variables, and starts from them and from artificials.
func newBasis(p *Program) *basis {
	rows := len(p.limits)
	b := &basis{Program: p, prices: make([]float64, rows)}
	for row, limit := range p.limits {
		variable, sign := artificial, 1.0
		if p.hasSlack[row] {
			variable = len(p.costs)
			p.Variable(0, Entry{row, 1})
		}
		if limit < 0 {
			variable, sign = artificial, -1
		}
		b.variables, b.values = append(b.variables, variable), append(b.values, sign*limit)
		b.inverse = append(b.inverse, vector{{row, sign}})
	}
	return b
}

// crash lets each variable in turn take the place of an artificial, if it can do
// so at once. Such pivots keep the inverse sparse, and leave few for the first phase.
func (b *basis) crash() {
	for variable := range b.costs {
		if slices.ContainsFunc(b.column(variable), func(e Entry) bool { return !b.hasSlack[e.Row] && b.variables[e.Row] != artificial }) {
			continue
		}
		if pivot := b.leaving(variable, false); pivot.Value != 0 && b.variables[pivot.Row] == artificial {
			b.pivot(pivot, variable, 0)
		}
	}
}

func (*basis) infeasibility(variable int) float64 {
	if variable == artificial {
		return 1
	}
	return 0
}

func (b *basis) cost(variable int) float64 {
	if variable == artificial {
		return 0
	}
	return b.costs[variable]
}

// optimize pivots until no variable lowers the cost. After a long run of pivots
// that gain nothing it follows Bland's rule, which cannot cycle.
func (b *basis) optimize(ctx context.Context, cost func(variable int) float64) error {
	clear(b.prices)
	for k, column := range b.inverse {
		for _, entry := range column {
			b.prices[k] += cost(b.variables[entry.Row]) * entry.Value
		}
	}
	stalled, rows := 0, len(b.variables)
	for range maxPivotsPerRow * (rows + 1) {
		bland := stalled > 2*rows
		entering, reducedCost := b.entering(cost, bland)
		if reducedCost == 0 || ctx.Err() != nil {
			return ctx.Err()
		}
		pivot := b.leaving(entering, bland)
		if pivot.Value == 0 {
			return ErrUnbounded
		}
		if stalled++; b.values[pivot.Row] > tolerance {
			stalled = 0
		}
		b.pivot(pivot, entering, reducedCost)
	}
	return ErrUnstable
}

// entering returns a variable that lowers the cost, and by how much a unit. That is 0 if none does.
func (b *basis) entering(cost func(int) float64, first bool) (best int, bestCost float64) {
	window := pricingWindow
	if first {
		b.cursor, window = 0, 1
	}
	for seen := 0; seen < len(b.costs) && (seen < window || bestCost == 0); seen++ {
		reduced := cost(b.cursor)
		for _, entry := range b.column(b.cursor) {
			reduced -= b.prices[entry.Row] * entry.Value
		}
		if reduced < bestCost-tolerance {
			best, bestCost = b.cursor, reduced
		}
		if b.cursor++; b.cursor == len(b.costs) {
			b.cursor = 0
		}
	}
	return best, bestCost
}

// leaving sets the direction, and returns its entry whose variable reaches zero first, if any.
// Among ties it takes the largest, or for Bland's rule the lowest variable.
func (b *basis) leaving(entering int, bland bool) (best Entry) {
	b.direction = b.direction[:0]
	for _, entry := range b.column(entering) {
		b.direction, b.scratch = b.scratch.sum(b.direction, entry.Value, b.inverse[entry.Row]), b.direction
	}
	bestStep := math.Inf(1)
	for _, entry := range b.direction {
		rate, variable := entry.Value, b.variables[entry.Row]
		if b.feasible && variable == artificial {
			rate = math.Abs(rate)
		}
		if rate < minPivot {
			continue
		}
		step := max(b.values[entry.Row], 0) / rate
		if step < bestStep-noise || step <= bestStep+noise &&
			(bland && variable < b.variables[best.Row] || !bland && rate > math.Abs(best.Value)) {
			best, bestStep = entry, step
		}
	}
	return best
}

func (b *basis) pivot(pivot Entry, entering int, reducedCost float64) {
	step := max(b.values[pivot.Row]/pivot.Value, 0)
	for n, entry := range b.direction {
		b.values[entry.Row] -= step * entry.Value
		if entry.Row == pivot.Row {
			b.direction[n].Value-- // so that the sums below divide the pivot's row by the pivot
		}
	}
	b.variables[pivot.Row], b.values[pivot.Row] = entering, step
	for k, column := range b.inverse {
		if x := column.at(pivot.Row) / pivot.Value; x != 0 {
			b.prices[k] += reducedCost * x
			b.scratch = b.scratch.sum(column, -x, b.direction)
			b.inverse[k] = append(column[:0], b.scratch...)
		}
	}
}
