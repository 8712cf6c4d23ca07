package sched_test

import (
	"strings"
	"testing"

	"github.com/vcsched/vcsched/sched"
)

func TestNamesThatLookAlikeAreRefused(t *testing.T) {
	places := map[string]func(p *sched.Problem, a, b string){
		"apart": func(p *sched.Problem, a, b string) { p.VMs[0].Apart, p.VMs[1].Apart = []string{a}, []string{b} },
		"apart zones": func(p *sched.Problem, a, b string) {
			p.VMs[0].ApartZones, p.VMs[1].ApartZones = []string{a}, []string{b}
		},
		"soft apart": func(p *sched.Problem, a, b string) { p.VMs[0].SoftApart, p.VMs[1].SoftApart = []string{a}, []string{b} },
		"together":   func(p *sched.Problem, a, b string) { p.VMs[0].Together, p.VMs[1].Together = a, b },
		"job":        func(p *sched.Problem, a, b string) { p.VMs[0].Job, p.VMs[1].Job = a, b },
		"zone":       func(p *sched.Problem, a, b string) { p.Hosts[0].Zone, p.Hosts[1].Zone = a, b },
		"host":       func(p *sched.Problem, a, b string) { p.Hosts[0].Name, p.Hosts[1].Name = a, b },
		"avoid":      func(p *sched.Problem, a, b string) { p.Hosts[0].Name, p.VMs[1].Avoid = a, []string{b} },
	}
	for pair, alike := range map[[2]string]bool{
		{"east", "East"}: true, {"east", "east "}: true, {"rack 1", "rack\u00a01"}: true, {"rack1", "rack 1"}: true, {"db", "d\u200bb"}: true, {"db", "\ufeffdb\u00ad"}: true,
		{"caf\u00e9", "CAFE\u0301"}: true, {"db", "\uff44\uff42"}: true, {"straße", "STRASSE"}: true, {"a-b", "a\u2013b"}: true,
		{"east", "west"}: false, {"cafe", "caf\u00e9"}: false, {"a-b", "a_b"}: false, {"r1", "r11"}: false,
	} {
		for place, spell := range places {
			p := sched.Problem{Hosts: []sched.Host{host("h1", 2, 8), host("h2", 2, 8)}, VMs: []sched.VM{{Name: "a"}, {Name: "b"}}}
			spell(&p, pair[0], pair[1])
			if _, err := sched.Solve(t.Context(), p, sched.Auto); alike != (err != nil) || alike && !strings.Contains(err.Error(), "look alike") {
				t.Errorf("%s %+q: %v", place, pair, err)
			}
			p.ExactNames = true
			if _, err := sched.Solve(t.Context(), p, sched.Auto); err != nil {
				t.Errorf("%s %+q, with exact names: %v", place, pair, err)
			}
		}
	}
}
