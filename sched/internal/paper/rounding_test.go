package paper

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/vcsched/vcsched/sched/internal/layout"
	"github.com/vcsched/vcsched/sched/internal/model"
	"github.com/vcsched/vcsched/sched/internal/paper/simplex"
)

// A point is a vertex if its tight constraints have full rank. This checks that
// in the paper's own variables, e, alpha and Y, which the solver never sees.
func TestRoundingStartsFromAnOptimalVertex(t *testing.T) {
	const hosts, vms = 3, 7
	e := func(i, j int) int { return 2 * (i*hosts + j) }
	alpha := func(i, j int) int { return e(i, j) + 1 }
	const y = 2 * hosts * vms
	random := rand.New(rand.NewPCG(1, 2))
	for trial := range 60 {
		var p problem
		var totalNeed float64
		for range hosts {
			p.Hosts = append(p.Hosts, model.Host{CPU: 1, Memory: 1000, Open: true})
		}
		for i := range vms {
			p.VMs = append(p.VMs, model.Item{Need: random.Float64(), Memory: int64(random.IntN(425)), Start: nowhere})
			totalNeed += p.VMs[i].Need
		}
		vertex := relaxedOf(t, p)
		if math.Abs(vertex.level-min(1, hosts/totalNeed)) > 1e-9 {
			t.Fatalf("trial %d: the yield %v is not the optimum", trial, vertex.level)
		}
		point := make([]float64, y+1)
		point[y] = vertex.level
		var tight [][]float64
		atMost := func(limit float64, terms map[int]float64) {
			row, sum := make([]float64, len(point)), 0.0
			for variable, coefficient := range terms {
				row[variable], sum = coefficient, sum+coefficient*point[variable]
			}
			if sum > limit+1e-7 {
				t.Fatalf("trial %d: %v is %v, above %v", trial, terms, sum, limit)
			} else if sum > limit-1e-7 {
				tight = append(tight, row)
			}
		}
		for i, vm := range p.VMs {
			once, atLeastOnce, need, yield := map[int]float64{}, map[int]float64{}, map[int]float64{}, map[int]float64{y: vm.Need}
			for j, share := range vertex.shares[i] {
				point[e(i, j)], point[alpha(i, j)] = share.busy+share.idle, share.busy
				once[e(i, j)], atLeastOnce[e(i, j)], need[alpha(i, j)], yield[alpha(i, j)] = 1, -1, 1, -1
				atMost(0, map[int]float64{alpha(i, j): -1})
				atMost(0, map[int]float64{alpha(i, j): 1, e(i, j): -1})
			}
			atMost(1, once)
			atMost(-1, atLeastOnce)
			atMost(vm.Need, need)
			atMost(0, yield)
		}
		for j := range hosts {
			cpu, memory := map[int]float64{}, map[int]float64{}
			for i, vm := range p.VMs {
				cpu[alpha(i, j)], memory[e(i, j)] = 1, float64(vm.Memory)/1000
			}
			atMost(1, cpu)
			atMost(1, memory)
		}
		if got := matrixRank(tight); got != len(point) {
			t.Errorf("trial %d: the tight constraints have rank %d of %d", trial, got, len(point))
		}
	}
}

func TestRelaxationFallsBelowTheBoundWhereRulesForceIt(t *testing.T) {
	p := problem{
		Hosts: []model.Host{{CPU: 1, Memory: 10, Open: true}, {CPU: 8, Memory: 10, Open: true}},
		VMs:   []model.Item{{Need: 3}, {Need: 1, Start: nowhere, Rules: &model.Rules{Barred: model.NewHostSet(2, []int{1}, false)}}, {Need: 1, Start: nowhere}},
	}
	if level := relaxedOf(t, p).level; math.Abs(level-0.25) > 1e-9 {
		t.Errorf("the yield is %v, want 0.25", level)
	}
}

// A cancelled context would stop the simplex method, so this shows that it never starts.
func TestRoundingRefusesTooLittleMemoryWithoutPivoting(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	l := problem{[]model.Host{{CPU: 1, Memory: 10, Open: true}}, []model.Item{{Memory: 6, Start: nowhere}, {Memory: 6, Start: nowhere}}}.layout(ctx)
	if _, err := relax(l, l.Unplaced()); !errors.Is(err, simplex.ErrInfeasible) {
		t.Errorf("got %v", err)
	}
}

type problem struct {
	Hosts []model.Host
	VMs   []model.Item
}

func (p problem) layout(ctx context.Context) *layout.Layout {
	m := model.New(&model.Cluster{Hosts: p.Hosts})
	m.Items = p.VMs
	for i, it := range m.Items {
		m.Items[i].Rules = cmp.Or(it.Rules, &model.Rules{})
	}
	return layout.New(ctx, m)
}

func relaxedOf(t *testing.T, p problem) relaxedVertex {
	t.Helper()
	l := p.layout(t.Context())
	vertex, err := relax(l, l.Unplaced())
	if err != nil {
		t.Fatal(err)
	}
	return vertex
}

// matrixRank is Gaussian elimination. It overwrites the rows.
func matrixRank(rows [][]float64) (found int) {
	for column := range rows[0] {
		n := slices.IndexFunc(rows, func(row []float64) bool { return math.Abs(row[column]) > 1e-9 })
		if n < 0 {
			continue
		}
		pivot := rows[n]
		rows, found = slices.Delete(rows, n, n+1), found+1
		for _, row := range rows {
			factor := row[column] / pivot[column]
			for k := range row {
				row[k] -= factor * pivot[k]
			}
		}
	}
	return found
}

func TestDrawIndexFollowsTheChances(t *testing.T) {
	random, counts := rand.New(rand.NewPCG(1, 2)), make([]int, 4)
	for range 4000 {
		k, _ := drawIndex(random, []float64{0, 0.1, 0.3, 0})
		counts[k]++
	}
	if _, ok := drawIndex(random, []float64{0, 0}); ok || counts[0]+counts[3] > 0 || counts[1] < 900 || counts[1] > 1100 {
		t.Errorf("drew %v, and from zeros: %v", counts, ok)
	}
}
