// Package simplex finds an optimal vertex of a sparse, well-scaled linear program
// of up to a few thousand rows. The same program gives the same vertex.
package simplex

import (
	"context"
	"errors"
	"math"
	"slices"
)

// Errors of Minimize.
var (
	ErrInfeasible = errors.New("the linear program has no solution")
	ErrUnbounded  = errors.New("the linear program is unbounded")
	ErrUnstable   = errors.New("the linear program is too ill-conditioned to solve")
)

// Entry is a variable's coefficient in a row.
type Entry struct {
	Row   int
	Value float64
}

// Program is a set of rows over variables that are not negative. The zero value is empty.
type Program struct {
	limits   []float64
	hasSlack []bool
	costs    []float64
	// entries holds the columns end to end, and ends says where each stops.
	entries []Entry
	ends    []int
}

// AtMost adds a row whose sum may not pass limit, and returns its index.
func (p *Program) AtMost(limit float64) int { return p.row(limit, true) }

// Exactly adds a row whose sum is value, and returns its index.
func (p *Program) Exactly(value float64) int { return p.row(value, false) }

func (p *Program) row(limit float64, hasSlack bool) int {
	p.limits, p.hasSlack = append(p.limits, limit), append(p.hasSlack, hasSlack)
	return len(p.limits) - 1
}

// Grow makes room for more variables, and for their entries.
func (p *Program) Grow(variables, entries int) {
	p.costs, p.ends, p.entries = slices.Grow(p.costs, variables), slices.Grow(p.ends, variables), slices.Grow(p.entries, entries)
}

// Variable adds a variable. The first vertex prefers early ones.
func (p *Program) Variable(cost float64, column ...Entry) {
	p.entries = append(p.entries, column...)
	p.costs, p.ends = append(p.costs, cost), append(p.ends, len(p.entries))
}

func (p *Program) column(variable int) []Entry {
	if variable == 0 {
		return p.entries[:p.ends[0]]
	}
	return p.entries[p.ends[variable-1]:p.ends[variable]]
}

// Minimize returns the variables, in order, at a vertex of least cost. It uses up the program.
func (p *Program) Minimize(ctx context.Context) ([]float64, error) {
	variables := len(p.costs)
	b := newBasis(p)
	b.crash()
	if err := b.optimize(ctx, b.infeasibility); err != nil {
		return nil, err
	}
	for row, variable := range b.variables {
		if variable == artificial && b.values[row] > feasibility {
			return nil, ErrInfeasible
		}
	}
	b.feasible = true
	if err := b.optimize(ctx, b.cost); err != nil {
		return nil, err
	}
	values := make([]float64, len(p.costs))
	for row, variable := range b.variables {
		if variable != artificial && b.values[row] > tolerance {
			values[variable] = b.values[row]
		}
	}
	if !p.holds(values) {
		return nil, ErrUnstable
	}
	return values[:variables], nil
}

// holds checks a solution, slacks included, against the rows.
func (p *Program) holds(values []float64) bool {
	rest := slices.Clone(p.limits)
	for variable, value := range values {
		for _, entry := range p.column(variable) {
			rest[entry.Row] -= entry.Value * value
		}
	}
	return !slices.ContainsFunc(rest, func(x float64) bool { return !(math.Abs(x) <= 100*feasibility) })
}
