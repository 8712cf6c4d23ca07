package milp

import (
	"fmt"
	"math"
)

// termsPerLine keeps lines within the 255 characters that some solvers allow.
const termsPerLine = 4

type term struct {
	coefficient float64
	variable    string
}

type sum []term

func (s sum) plus(coefficient float64, variable string) sum {
	return append(s, term{coefficient, variable})
}

// row writes a constraint, named by its kind and indexes.
func (p *program) row(left sum, relation string, right float64, kind string, indexes ...int) {
	fmt.Fprint(p.out, " "+kind)
	for _, index := range indexes {
		fmt.Fprint(p.out, "_", index)
	}
	fmt.Fprint(p.out, ":")
	if len(left) == 0 {
		left = sum{{0, "Y"}}
	}
	for n, t := range left {
		if n > 0 && n%termsPerLine == 0 {
			fmt.Fprint(p.out, "\n   ")
		}
		sign := '+'
		if t.coefficient < 0 {
			sign = '-'
		}
		if size := math.Abs(t.coefficient); size == 1 {
			fmt.Fprintf(p.out, " %c %s", sign, t.variable)
		} else {
			fmt.Fprintf(p.out, " %c %g %s", sign, size, t.variable)
		}
	}
	fmt.Fprintf(p.out, " %s %g\n", relation, right)
}
