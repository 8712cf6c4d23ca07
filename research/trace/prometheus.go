package trace

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// maxSeriesText bounds the JSON of one series, which is held in memory.
const maxSeriesText = 256 << 20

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
	o := originOf(series.Metric)
	if o.name == "" {
		return errors.New("it has no label to name its VM")
	}
	known := b.names[o.name]
	vm, err := b.vm(o)
	if vm == nil {
		return err
	}
	if known && slices.ContainsFunc(partLabels, func(label string) bool { return series.Metric[label] != "" }) {
		return fmt.Errorf("VM %s has a series for each vCPU or mode; add them up with sum by (...)", quote(o.name))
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
