package metrics

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/vcsched/vcsched/test/reference"
)

func gatheredNames(t *testing.T, node prometheus.Gatherer) (names []string) {
	families, err := node.Gather()
	if err != nil {
		t.Fatal(err)
	}
	for _, family := range families {
		names = append(names, family.GetName())
	}
	return names
}

func TestReference(t *testing.T) {
	leading, following := newCluster(), newCluster()
	following.follows = true
	ofAgents, ofFollowers := gatheredNames(t, leading.agent), gatheredNames(t, following.controller)
	source := func(name string) string {
		switch agent, follower := slices.Contains(ofAgents, name), slices.Contains(ofFollowers, name); {
		case agent && follower:
			return "every node"
		case agent:
			return "agents"
		case follower:
			return "every controller"
		}
		return "the leader"
	}

	page := reference.New(t, "Metrics", "[Monitoring](../monitoring.md#metrics) says how to collect these. Every series also has the label `node`.\n"+
		"Each node also exports Prometheus's usual figures of a process, as `"+prefix+"process_*`.")
	families, _ := leading.gatherer().Gather()
	declared := declaredNames(t)
	for _, from := range []string{"agents", "the leader", "every controller", "every node"} {
		page.Paragraph("## From %s", from)
		page.Table("Name", "Type", "Labels", "Meaning")
		for _, family := range families {
			name := family.GetName()
			if source(name) != from || strings.HasPrefix(name, prefix+"process_") && !declared[name] {
				continue
			} else if !declared[name] {
				t.Errorf("%s lacks the prefix, or is declared where this test does not look", name)
			}
			delete(declared, name)
			var labels []string
			for _, label := range family.Metric[0].Label {
				if label.GetName() != "node" {
					labels = append(labels, "`"+label.GetName()+"`")
				}
			}
			page.Row(name, strings.ToLower(family.GetType().String()), strings.Join(labels, ", "), family.GetHelp())
		}
	}
	for name := range declared {
		t.Errorf("the test's cluster has no series of %s, so the page lacks it", name)
	}
	page.Check("metrics.md")
}

// declaredNames reads the source, since a metric with no series is in no scrape.
func declaredNames(t *testing.T) map[string]bool {
	names := map[string]bool{}
	files, _ := filepath.Glob("*.go")
	for _, file := range slices.DeleteFunc(files, func(file string) bool { return strings.HasSuffix(file, "_test.go") }) {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range regexp.MustCompile(`(?:describe\w*\(|Name: )"(\w+)"`).FindAllSubmatch(text, -1) {
			names[prefix+string(match[1])] = true
		}
	}
	return names
}
