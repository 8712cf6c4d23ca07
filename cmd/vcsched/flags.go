package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vcsched/vcsched/internal/format/units"
)

// This file makes flags alike in every command.

func unifyFlags(command *cobra.Command) {
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		kind, list := strings.CutSuffix(flag.Value.Type(), "Slice")
		if read := readers[kind]; read != nil {
			flag.Value = typedValue{flag.Value, read, list}
			flag.DefValue = flag.Value.String()
		}
	})
	for _, child := range command.Commands() {
		unifyFlags(child)
	}
}

// readers turn what people type into what pflag's own types read. By itself, pflag takes 010 for 8.
var readers = map[string]func(string) (string, error){
	"duration": restate(units.ParseDuration), "float64": restate(units.ParseNumber),
	"int": restate(units.ParseCount), "uint32": restate(units.ParseCount),
}

func restate[T any](parse func(string) (T, error)) func(string) (string, error) {
	return func(text string) (string, error) {
		value, err := parse(text)
		return fmt.Sprint(value), err
	}
}

// typedValue makes one of pflag's values, or a list of them, read as settings and files do.
type typedValue struct {
	pflag.Value
	read func(string) (string, error)
	list bool
}

func (v typedValue) Set(text string) (err error) {
	items := []string{text}
	if v.list {
		items = strings.Split(text, ",")
	}
	for i := range items {
		if items[i], err = v.read(items[i]); err != nil {
			return err
		}
	}
	return v.Value.Set(strings.Join(items, ","))
}

// String shows a duration as 1h, and nothing as 0, which help leaves out.
func (v typedValue) String() string {
	text := v.Value.String()
	if text == "[]" || text == "0s" {
		return "0"
	} else if duration, _ := time.ParseDuration(text); duration != 0 {
		return units.FormatDuration(duration)
	}
	return text
}
