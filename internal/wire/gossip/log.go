package gossip

import (
	"bytes"
	"context"
	"log/slog"
	"time"

	"golang.org/x/time/rate"
)

// logWriter passes memberlist's log lines to slog. Any stray packet makes one,
// so warnings past a slow rate become debug messages.
type logWriter struct {
	logger   *slog.Logger
	warnings *rate.Limiter
}

func newLogWriter(logger *slog.Logger) logWriter {
	return logWriter{logger, rate.NewLimiter(rate.Every(10*time.Second), 5)}
}

func (w logWriter) Write(line []byte) (int, error) {
	level := slog.LevelDebug
	tag, text, _ := bytes.Cut(bytes.TrimSpace(line), []byte(" "))
	// A node that shuts down closes its sockets under memberlist's feet.
	routine := string(tag) == "[DEBUG]" || string(tag) == "[INFO]" || bytes.Contains(text, []byte("use of closed network connection"))
	if !routine && w.warnings.Allow() {
		level = slog.LevelWarn
	}
	if w.logger.Enabled(context.Background(), level) {
		w.logger.Log(context.Background(), level, "gossip", "detail", string(bytes.TrimPrefix(text, []byte("memberlist: "))))
	}
	return len(line), nil
}
