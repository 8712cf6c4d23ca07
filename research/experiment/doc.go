// Package experiment repeats the simulations of Stillwell, Schanzenbach, Vivien
// and Casanova, "Resource Allocation using Virtual Clusters" (2009).
//
// A spec gives the size of a problem, its slack (the share of memory left over)
// and how much its needs and sizes vary. An instance is one seeded draw from a
// spec, and a set is the specs behind one of the paper's sections. Each algorithm
// runs on each instance, and the summaries become the paper's figures and tables.
//
// # The sets and the files
//
// Each set crosses memory slacks from 0.1 to 0.9 with coefficients of variation of 0.25 and 0.75,
// for CPU and for memory. Needs and memory are normal, and are drawn again until they lie between
// 0 and 1. Job sizes follow Lublin and Feitelson's model, and the last job is cut to fit.
// --algorithms mcb8,auto compares the default planner.
//
// A run writes these files, each figure as SVG and as CSV:
//
//	min-yield, avg-yield, failure-rate   the paper's figures against slack
//	run-time                             its figure against the number of tasks
//	mcb-*                                its comparison of the eight MCB algorithms
//	summary.csv                          a row for each algorithm
//	trials.csv                           a row for each algorithm and problem
//	problems/                            every instance as a problem file, with --save-problems
//
// # Where our results differ
//
// The ranking of the algorithms agrees in every set. We have neither the paper's instances nor its
// code, so some causes are conjectures.
//
//   - The ascending MCB orders lose about half as much as in the paper. This is not explained. On
//     the small set they fail on 67 to 123 feasible problems, which our means leave out. Counting
//     those failures as 100% gives means of 9.9 to 16.3, near the paper's, but its maxima show
//     that it did not count so. Our search tries the bound before it halves the range; without
//     that step no mean moves by more than 0.03.
//   - Twice as many of our small problems have no placement. In 59 of the 121, the VMs need more
//     memory than the whole cluster has. The other 62 match the paper's 60, so its generator may
//     have dropped the first kind.
//   - At low slack, our mcb8 is nearer the bound on large problems. There it fails often, so its
//     mean and the bound's cover different problems.
//   - Rounding depends on the vertex. The relaxed program has many optimal vertices, and ours need
//     not be GLPK's.
//   - Times differ by method as well as by machine. The paper gives the MILP and its relaxation to
//     a general solver. exact skips hosts that are interchangeable, and the simplex method starts
//     from a vertex that is nearly feasible.
package experiment
