package simplex

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"
)

// dense builds a program from rows of coefficients that end in their upper limit.
func dense(costs []float64, rows ...[]float64) *Program {
	var p Program
	for _, row := range rows {
		p.AtMost(row[len(costs)])
	}
	for variable, cost := range costs {
		var column []Entry
		for r, row := range rows {
			column = append(column, Entry{r, row[variable]})
		}
		p.Variable(cost, column...)
	}
	return &p
}

func dot(a, b []float64) (sum float64) {
	for i := range a {
		sum += a[i] * b[i]
	}
	return sum
}

func TestBealesCyclingExample(t *testing.T) {
	costs := []float64{-0.75, 150, -0.02, 6}
	x, err := dense(costs, []float64{0.25, -60, -0.04, 9, 0}, []float64{0.5, -90, -0.02, 3, 0}, []float64{0, 0, 1, 0, 1}).Minimize(t.Context())
	if err != nil || math.Abs(dot(costs, x)+0.05) > 1e-9 {
		t.Errorf("got %v, %v", x, err)
	}
}

// A program and its dual have one optimum, or else neither has any. Small whole numbers make many ties.
func TestAgainstTheDual(t *testing.T) {
	const size = 5
	random, seen := rand.New(rand.NewPCG(1, 2)), map[error]int{}
	small := func() float64 { return float64(random.IntN(6) - 2) }
	for trial := range 2000 {
		costs, limits := make([]float64, size), make([]float64, size)
		rows, dualRows := make([][]float64, size), make([][]float64, size)
		for r := range size {
			for c := range size {
				x := small()
				rows[r], dualRows[c] = append(rows[r], x), append(dualRows[c], -x)
			}
		}
		for k := range size {
			costs[k], limits[k] = small(), small()
			rows[k], dualRows[k] = append(rows[k], limits[k]), append(dualRows[k], costs[k])
		}
		x, err := dense(costs, rows...).Minimize(t.Context())
		y, dualErr := dense(limits, dualRows...).Minimize(t.Context())
		seen[err]++
		if (err == nil) != (dualErr == nil) || errors.Is(err, ErrUnbounded) && !errors.Is(dualErr, ErrInfeasible) ||
			err == nil && math.Abs(dot(costs, x)+dot(limits, y)) > 1e-7 {
			t.Fatalf("trial %d: %v, %v; the dual: %v, %v", trial, x, err, y, dualErr)
		}
	}
	if seen[nil] == 0 || seen[ErrInfeasible] == 0 || seen[ErrUnbounded] == 0 || seen[ErrUnstable] > 0 {
		t.Errorf("outcomes: %v", seen)
	}
}
