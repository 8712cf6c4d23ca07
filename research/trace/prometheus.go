package trace

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// maxSeriesText bounds the JSON of one series, which is held in memory.
const maxSeriesText = 256 << 20

// nameLabels are the labels that may name a VM, best first.
var nameLabels = []string{"vm", "vm_name", "domain", "domain_name", "domainname", "guest", "name_label", "name", "uuid", "instance"}

var jsonStart = regexp.MustCompile(`^\s*(\{\s*"|\[\s*\{)`)

type prometheusSeries struct {
	Metric map[string]string
	// Each value is a time in seconds, and a number as a string.
	Values [][2]any
}

// readPrometheus reads an answer to query_range, or just its list of series, as promtool prints it.
func (b *builder) readPrometheus(f file) error {
	input := &rationed{Reader: b.text, left: maxSeriesText, spent: fmt.Errorf("a series passes the limit of %d MiB", maxSeriesText>>20)}
	decoder := json.NewDecoder(input)
	err := seekResult(decoder)
	for number := 1; err == nil && decoder.More(); number++ {
		var series prometheusSeries
		input.left = maxSeriesText
		if err = decoder.Decode(&series); err == nil {
			err = b.addSeries(series)
		}
		if err != nil {
			err = fmt.Errorf("series %d: %w", number, err)
		}
	}
	if err == nil {
		_, err = decoder.Token() // the end of the list, unless the file was cut short
	}
	if err != nil {
		return fmt.Errorf("%s, at byte %d: %w", f.label, decoder.InputOffset(), err)
	}
	return nil
}

// seekResult reads up to the first series.
func seekResult(decoder *json.Decoder) error {
	for key := json.Token("result"); ; {
		token, err := decoder.Token()
		switch {
		case err != nil:
			return fmt.Errorf("it is JSON, but no answer to Prometheus's query_range: %w", err)
		case key == "result" && token == json.Delim('['):
			return nil
		case key == "error":
			return fmt.Errorf("it holds an error from Prometheus: %s", quote(fmt.Sprint(token)))
		case key == "resultType" && token != "matrix":
			return errors.New("it is the answer to an instant query; ask query_range")
		}
		if _, isValue := key.(string); isValue {
			token = nil
		}
		key = token
	}
}

func (b *builder) addSeries(series prometheusSeries) error {
	metric := series.Metric["__name__"]
	if strings.HasSuffix(metric, "_total") {
		return fmt.Errorf("%s is a counter; ask for its rate()", quote(metric))
	}
	name := nameFrom(series.Metric)
	if name == "" {
		return errors.New("it has no label to name its VM")
	}
	// Any label may tell, since a series with no name label is named by them all.
	if slices.ContainsFunc(slices.Collect(maps.Values(series.Metric)), b.leavesOut) {
		return nil
	}
	vm, err := b.vm(name)
	if err != nil {
		return err
	}
	if vm.count > 0 && cmp.Or(series.Metric["vcpu"], series.Metric["cpu"], series.Metric["mode"]) != "" {
		return fmt.Errorf("VM %s has a series for each vCPU or mode; add them up with sum by (...)", quote(name))
	}
	scale := percent
	if !strings.Contains(metric, "percent") {
		scale = b.bareCPU()
	}
	for _, value := range series.Values {
		at, timed := value[0].(float64)
		need, err := strconv.ParseFloat(fmt.Sprint(value[1]), 64)
		switch {
		case math.IsNaN(need):
			b.count(noCPU)
		case !timed || err != nil || need < 0 || need*scale > maxCores:
			return fmt.Errorf("%s is not a time and an amount of CPU", quote(fmt.Sprint(value)))
		default:
			if err := b.add(vm, sample{at, float32(need * scale)}); err != nil {
				return err
			}
		}
	}
	return nil
}

// nameFrom returns the label that names a VM, or else all the labels' values.
func nameFrom(labels map[string]string) string {
	for _, label := range nameLabels {
		if labels[label] != "" {
			return labels[label]
		}
	}
	var values []string
	for _, label := range slices.Sorted(maps.Keys(labels)) {
		values = append(values, labels[label])
	}
	return strings.Join(values, "/")
}

var labelText = regexp.MustCompile(`(\w+)="((?:[^"\\]|\\.)*)"`)

// nameInLegend returns a title as it is, unless it is a series' labels, as Grafana shows them by default.
func nameInLegend(title string) string {
	if !strings.HasSuffix(title, `"}`) {
		return title
	}
	labels := map[string]string{}
	for _, label := range labelText.FindAllStringSubmatch(title, -1) {
		labels[label[1]] = label[2]
	}
	return cmp.Or(nameFrom(labels), title)
}
