package config

import (
	"fmt"
	"io"
	"log/slog"
	"regexp"
)

// Logger returns the daemon's. Both formats escape whatever could forge a line.
func (c *Config) Logger(w io.Writer) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.LogLevel))
	if c.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(escapingJSON{w}, &slog.HandlerOptions{Level: level}))
	}
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: level}))
}

// escapingJSON escapes the control characters that JSON allows and a terminal obeys.
type escapingJSON struct{ io.Writer }

var highControls = regexp.MustCompile(`[\x{7f}-\x{9f}]`)

func (e escapingJSON) Write(line []byte) (int, error) {
	_, err := e.Writer.Write(highControls.ReplaceAllFunc(line, func(control []byte) []byte {
		return fmt.Appendf(nil, `\u%04x`, []rune(string(control))[0])
	}))
	return len(line), err
}
