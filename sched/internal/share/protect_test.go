package share

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

func divide(capacity float64, demands []Demand, standings []Standing) (parts []float64) {
	demands = slices.Clone(demands)
	Protect(capacity, demands, standings)
	level, scale := Fill(capacity, demands)
	for _, d := range demands {
		parts = append(parts, d.At(level)*scale)
	}
	return parts
}

func TestWhatEachKindGetsOfOneCore(t *testing.T) {
	type vm struct {
		kind                  Kind
		need, guarantee, want float64
	}
	for name, vms := range map[string][]vm{
		"batch":                  {{Batch, 0.2, 0, 0.1}, {Batch, 0.8, 0, 0.4}, {Batch, 1, 0, 0.5}},
		"light is left whole":    {{Auto, 0.1, 0, 0.1}, {Auto, 0.8, 0, 0.4}, {Auto, 1, 0, 0.5}},
		"just the plain share":   {{Auto, 0.5, 0, 0.5}, {Auto, 1, 0, 0.5}},
		"past it":                {{Auto, 0.6, 0, 0.375}, {Auto, 1, 0, 0.625}},
		"past it, with a queue":  {{Queueing, 0.6, 0, 0.5}, {Auto, 1, 0, 0.5}},
		"service":                {{Service, 0.6, 0, 0.6}, {Auto, 0.1, 0, 0.1}, {Batch, 1, 0, 0.3}},
		"service before a queue": {{Service, 0.6, 0, 0.6}, {Queueing, 0.5, 0, 0.2}, {Batch, 1, 0, 0.2}},
		"the rest stay alive":    {{Service, 1, 0, 0.9}, {Batch, 1, 0, 0.1}},
		"guarantees come before": {{Service, 1, 0, 0.2}, {Batch, 1, 0.8, 0.8}},
	} {
		var demands []Demand
		var standings []Standing
		for _, vm := range vms {
			demands, standings = append(demands, NewDemand(vm.need, vm.guarantee, 1)), append(standings, NewStanding(vm.kind, vm.need, 0))
		}
		for i, part := range divide(1, demands, standings) {
			if math.Abs(part-vms[i].want) > 1e-9 {
				t.Errorf("%s: VM %d gets %v, want %v", name, i, part, vms[i].want)
			}
		}
	}
}

// Plain Xen is Fill with weights for rates, which checks Plain and the promise independently.
func TestNoVMThatPlainXenSatisfiesLoses(t *testing.T) {
	random, satisfied := rand.New(rand.NewPCG(1, 0)), 0
	for range 2000 {
		var demands, plain []Demand
		var standings []Standing
		capacity, asked := 1+3*random.Float64(), 0.0
		for range 2 + random.IntN(10) {
			need, weight := 2*math.Pow(random.Float64(), 2), float64(1+random.IntN(4))
			demands, plain = append(demands, NewDemand(need, 0, 0.5+3*random.Float64())), append(plain, Demand{Ceiling: need, Rate: weight})
			standings, asked = append(standings, NewStanding(Kind(random.IntN(4)), need, weight)), asked+need
		}
		level, _ := Fill(capacity, plain)
		shares, total := Plain(capacity, demands, standings), 0.0
		for i, part := range divide(capacity, demands, standings) {
			total += part
			need, kind, had := demands[i].Ceiling, standings[i].Kind, plain[i].At(level)
			if math.Abs(min(need, shares[i])-had) > 1e-9 {
				t.Fatalf("a plain share of %v for a need of %v, where Xen gives %v", shares[i], need, had)
			}
			if (kind == Service || kind != Batch && had == need) && part < had-1e-9 || part > need {
				t.Fatalf("kind %d needs %v, has %v under plain Xen, and gets %v", kind, need, had, part)
			}
			if kind == Auto && had == need && asked > capacity {
				satisfied++
			}
		}
		if math.Abs(total-min(capacity, asked)) > 1e-9 {
			t.Fatalf("%v of %v cores are given, and %v asked for", total, capacity, asked)
		}
	}
	if satisfied < 1000 {
		t.Errorf("only %d VMs put the promise to the test", satisfied)
	}
}
