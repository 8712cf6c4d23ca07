package consensus

import (
	"log/slog"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/time/rate"
)

// raftLogger sends Raft's lines to logger at debug level. Raft repeats its errors
// many times a second while a peer is down, so only a few become warnings.
func raftLogger(logger *slog.Logger) hclog.Logger {
	if logger == nil {
		return hclog.NewNullLogger()
	}
	lines := &raftLines{logger: logger, warn: rate.Sometimes{Interval: 10 * time.Second}}
	return hclog.New(&hclog.LoggerOptions{Output: lines, Level: hclog.Info, DisableTime: true})
}

type raftLines struct {
	logger *slog.Logger
	warn   rate.Sometimes
}

func (r *raftLines) Write(line []byte) (int, error) {
	text, isError := strings.CutPrefix(strings.TrimSpace(string(line)), "[ERROR] ")
	log := r.logger.Debug
	if isError {
		r.warn.Do(func() { log = r.logger.Warn })
	}
	log("raft", "detail", text)
	return len(line), nil
}
