package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/vcsched/vcsched/internal/cli/listing"
)

// outputFormat is the value of -o.
type outputFormat string

const (
	outputText outputFormat = "text"
	outputJSON outputFormat = "json"
)

func addOutputFlag(cmd *cobra.Command) *outputFormat {
	format := outputText
	cmd.Flags().VarP(&format, "output", "o", "output format: text or json")
	_ = cmd.RegisterFlagCompletionFunc("output",
		cobra.FixedCompletions([]string{string(outputText), string(outputJSON)}, cobra.ShellCompDirectiveNoFileComp))
	return &format
}

func (f *outputFormat) String() string { return string(*f) }
func (f *outputFormat) Type() string   { return "format" }

func (f *outputFormat) Set(value string) error {
	if format := outputFormat(value); format == outputText || format == outputJSON {
		*f = format
		return nil
	}
	return errors.New("use text or json")
}

// print writes a result as JSON, or else as lines of text.
func (f *outputFormat) print(cmd *cobra.Command, result map[string]any, lines ...string) error {
	if *f == outputJSON {
		return printJSON(cmd.OutOrStdout(), result)
	}
	for _, line := range lines {
		listing.Linef(cmd.OutOrStdout(), "%s", line)
	}
	return nil
}

// orEmpty has JSON show no items as [], and not as null.
func orEmpty(items []string) []string { return append([]string{}, items...) }

func printJSON(w io.Writer, value any) error { return encodeJSON(w, value, "  ") }

// encodeJSON escapes what could drive a terminal, beyond what JSON itself demands.
func encodeJSON(w io.Writer, value any, indent string) error {
	var plain, safe strings.Builder
	encoder := json.NewEncoder(&plain)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	for _, r := range plain.String() {
		if r == '\n' || r > 0xffff || !unicode.In(r, unicode.Cc, unicode.Cf) {
			safe.WriteRune(r)
		} else {
			fmt.Fprintf(&safe, `\u%04x`, r)
		}
	}
	_, err := io.WriteString(w, safe.String())
	return err
}
