package statefile

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func open(t *testing.T, path string, format int) *File {
	t.Helper()
	f, err := Open(path, format)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { f.Close() })
	return f
}

// saved returns the path of a closed file that was given these records in turn.
func saved(t *testing.T, format int, records ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "new", "state")
	f := open(t, path, format)
	for _, record := range records {
		if err := f.Save([]byte(record)); err != nil {
			t.Fatal(err)
		}
	}
	f.Close()
	return path
}

func TestLoadReturnsTheLastRecord(t *testing.T) {
	large := strings.Repeat("x", 2*reserve)
	for _, records := range [][]string{{}, {"one"}, {large, "short\nagain"}, {"short", large}} {
		want := ""
		if len(records) > 0 {
			want = records[len(records)-1]
		}
		f := open(t, saved(t, 1, records...), 2)
		if got, err := f.Load(); err != nil || string(got) != want || f.Problems() != nil {
			t.Errorf("loaded %.20q, %v, %v; want %.20q", got, err, f.Problems(), want)
		}
	}
}

var damages = map[string]func([]byte) []byte{
	"cut short":   func(text []byte) []byte { return text[:20] },
	"bit flipped": func(text []byte) []byte { return bytes.Replace(text, []byte("new"), []byte("nev"), 1) },
	"overwritten": func([]byte) []byte { return []byte("rubbish") },
	"emptied":     func([]byte) []byte { return nil },
}

func damage(t *testing.T, path string, how func([]byte) []byte) {
	t.Helper()
	text, err := os.ReadFile(path)
	if err = errors.Join(err, os.WriteFile(path, how(text), 0o600)); err != nil {
		t.Fatal(err)
	}
}

func TestOneDamagedCopyLosesNothing(t *testing.T) {
	for name, how := range damages {
		for _, suffix := range []string{"", ".copy"} {
			path := saved(t, 1, "old", "new")
			damage(t, path+suffix, how)
			if got, err := open(t, path, 1).Load(); err != nil || string(got) != "new" {
				t.Errorf("state%s %s: loaded %q, %v", suffix, name, got, err)
			}
		}
	}
}

func TestDamageToBothCopiesIsKeptAndTold(t *testing.T) {
	path := saved(t, 1, "new")
	damage(t, path, damages["overwritten"])
	damage(t, path+".copy", damages["emptied"])
	f := open(t, path, 1)
	if got, err := f.Load(); got != nil || err != nil {
		t.Fatalf("loaded %q, %v", got, err)
	}
	if kept, _ := os.ReadFile(path + ".damaged"); string(kept) != "rubbish" {
		t.Errorf("kept %q", kept)
	}
	if problems := f.Problems(); len(problems) != 1 || !strings.Contains(problems[0], path+".damaged") {
		t.Errorf("problems: %q", problems)
	}
	if os.Remove(path + ".damaged"); f.Problems() != nil {
		t.Errorf("problems after the clean-up: %q", f.Problems())
	}
}

func TestNewerFormatIsRefused(t *testing.T) {
	if _, err := open(t, saved(t, 2, "new"), 1).Load(); !errors.Is(err, ErrNewer) {
		t.Errorf("got %v", err)
	}
}

func TestOneUserAtATime(t *testing.T) {
	path := saved(t, 1)
	open(t, path, 1)
	if _, err := Open(path, 1); !errors.Is(err, ErrBusy) {
		t.Errorf("got %v", err)
	}
}

func TestSavingNeedsNoNewSpace(t *testing.T) {
	path := saved(t, 1, "small")
	before, _ := os.Stat(path)
	if err := open(t, path, 1).Save(make([]byte, reserve/4)); err != nil {
		t.Fatal(err)
	}
	if after, _ := os.Stat(path); after.Size() != before.Size() || !os.SameFile(before, after) {
		t.Errorf("the file went from %d to %d bytes", before.Size(), after.Size())
	}
}

func TestSavingToADeletedFileFails(t *testing.T) {
	path := saved(t, 1, "one")
	f := open(t, path, 1)
	if err := errors.Join(os.Remove(path), f.Save([]byte("two"))); err == nil || !strings.Contains(err.Error(), "deleted") {
		t.Errorf("got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("vcsched state 1 length 0 crc32 0\n"))
	f.Add([]byte("vcsched state 1 length -1 crc32 0\nx"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if record, err := decode(text, 1); err == nil && !bytes.Contains(text, record) {
			t.Errorf("made up %q", record)
		}
	})
}
