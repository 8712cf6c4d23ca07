package fairshare

import (
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"

	"github.com/google/renameio/v2"

	"github.com/vcsched/vcsched/xenctl"
)

const (
	ledgerName    = "operator-caps.json"
	spareSuffix   = ".spare"
	ledgerVersion = 1
	maxLedgerSize = 16 << 20
	// maxAbsent bounds the entries kept for guests that may come back from a reboot, a save or another host.
	maxAbsent = 256
)

var errNewerLedger = errors.New("a newer vcsched wrote it")

// ledger is the durable record of the operator's own caps and weights. It is
// kept twice, so that one damaged file loses nothing.
type ledger struct {
	dir string

	mu      sync.Mutex
	entries []entry // oldest first
}

type entry struct {
	UUID   string            `json:"uuid"`
	Weight uint16            `json:"weight"`
	Cap    xenctl.CapPercent `json:"cap"`
}

type ledgerFile struct {
	Version  int     `json:"version"`
	Checksum uint32  `json:"checksum"`
	Guests   []entry `json:"guests"`
}

func checksum(entries []entry) uint32 {
	sum := crc32.NewIEEE()
	for _, e := range entries {
		fmt.Fprintln(sum, e.UUID, e.Weight, uint16(e.Cap))
	}
	return sum.Sum32()
}

func openLedger(dir string, log *slog.Logger) (*ledger, error) {
	l := &ledger{dir: dir}
	if dir == "" {
		return l, nil
	}
	path := filepath.Join(dir, ledgerName)
	var err, spareErr error
	if l.entries, err = readLedger(path); err == nil {
		return l, nil
	}
	if errors.Is(err, errNewerLedger) {
		return nil, fmt.Errorf("%s: %w; run that version, or its `vcsched agent release`", path, err)
	}
	l.entries, spareErr = readLedger(path + spareSuffix)
	switch {
	case spareErr == nil:
		log.Error("the record of the operator's caps is damaged; using its spare copy", "file", path, "error", err)
		_ = l.save(l.entries) // a later save mends it, or reports why it cannot
		return l, nil
	case errors.Is(err, fs.ErrNotExist) && errors.Is(spareErr, fs.ErrNotExist):
		return l, nil
	}
	return nil, fmt.Errorf("cannot read the operator's caps from %s (%w) or from its spare copy (%w); "+
		"set each guest's cap and weight with xl, then remove both files", path, err, spareErr)
}

func readLedger(path string) ([]entry, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return decodeLedger(io.LimitReader(file, maxLedgerSize))
}

func decodeLedger(r io.Reader) ([]entry, error) {
	var content ledgerFile
	err := json.NewDecoder(r).Decode(&content)
	switch {
	case content.Version > ledgerVersion:
		return nil, fmt.Errorf("%w, in format %d", errNewerLedger, content.Version)
	case err != nil:
		return nil, err
	case content.Version < 1 || content.Checksum != checksum(content.Guests):
		return nil, errors.New("its checksum is wrong")
	}
	return content.Guests, nil
}

// lock keeps a second loop, or a Release, off the directory.
func (l *ledger) lock() (unlock func(), err error) {
	if l.dir == "" {
		return func() {}, nil
	}
	if err := os.MkdirAll(l.dir, 0o700); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(filepath.Join(l.dir, "operator-caps.lock"), os.O_CREATE|os.O_RDONLY, 0o600)
	if err != nil {
		return nil, err
	}
	if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		file.Close()
		return nil, fmt.Errorf("an agent is using %s: stop it, which gives the caps back (%w)", l.dir, err)
	}
	return func() { file.Close() }, nil
}

func (l *ledger) get(uuid string) (xenctl.Params, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range l.entries {
		if e.UUID == uuid {
			return xenctl.Params{Weight: e.Weight, Cap: e.Cap}, true
		}
	}
	return xenctl.Params{}, false
}

// update returns once the change is on disk. After an error nothing has changed.
func (l *ledger) update(put []entry, drop []string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	put = slices.DeleteFunc(put, func(e entry) bool { return slices.Contains(l.entries, e) })
	entries := slices.DeleteFunc(slices.Clone(l.entries), func(e entry) bool {
		return slices.Contains(drop, e.UUID) || slices.ContainsFunc(put, func(p entry) bool { return p.UUID == e.UUID })
	})
	if entries = append(entries, put...); slices.Equal(entries, l.entries) {
		return nil
	}
	if err := l.save(entries); err != nil {
		return fmt.Errorf("recording the operator's caps: %w", err)
	}
	l.entries = entries
	return nil
}

// forgetOld drops the oldest entries of absent guests, as of the next save.
func (l *ledger) forgetOld(present map[string]bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	excess := len(l.entries) - len(present) - maxAbsent
	l.entries = slices.DeleteFunc(l.entries, func(e entry) bool {
		if present[e.UUID] {
			return false
		}
		excess--
		return excess >= 0
	})
}

func (l *ledger) save(entries []entry) error {
	if l.dir == "" {
		return nil
	}
	text, err := json.MarshalIndent(ledgerFile{ledgerVersion, checksum(entries), entries}, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(l.dir, 0o700); err != nil {
		return err
	}
	for _, name := range []string{ledgerName + spareSuffix, ledgerName} {
		if err := renameio.WriteFile(filepath.Join(l.dir, name), append(text, '\n'), 0o600, renameio.WithTempDir(l.dir)); err != nil {
			return err
		}
	}
	dir, err := os.Open(l.dir)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
