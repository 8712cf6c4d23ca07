package released_test

import (
	"bytes"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"google.golang.org/protobuf/proto"

	"github.com/vcsched/vcsched/agent"
	"github.com/vcsched/vcsched/internal/trust/membership"
	"github.com/vcsched/vcsched/xenctl/sim"
)

var (
	damageSeed = flag.Uint64("damage-seed", 1, "the seed of the damage to stored files")
	flipsFlag  = flag.Int("flips", 4, "how many bits to flip, one at a time, in each stored file and in each page of the log")
)

const pageSize = 4096

// damage is a file's content after one mishap, or nil if it is deleted.
type damage struct {
	name    string
	content []byte
}

func damagesTo(name string, whole []byte, random *rand.Rand) []damage {
	damages := []damage{{"deleted", nil}, {"emptied", []byte{}}}
	// Most of some files is space that was set aside.
	used := len(bytes.TrimRight(whole, "\x00"))
	if used == 0 {
		return damages
	}
	flip := func(at int) {
		content, bit := bytes.Clone(whole), random.IntN(8)
		content[at] ^= 1 << bit
		damages = append(damages, damage{fmt.Sprintf("with bit %d of byte %d flipped", bit, at), content})
	}
	for _, length := range []int{random.IntN(used), used - 1} {
		damages = append(damages, damage{fmt.Sprint("cut at byte ", length), whole[:length]})
	}
	for range *flipsFlag {
		flip(random.IntN(used))
		// Each page starts with bbolt's own books.
		for page := 0; filepath.Base(name) == "raft.db" && page < used; page += pageSize {
			flip(page + random.IntN(80))
		}
	}
	return damages
}

// It walks whatever files a controller and an agent have made, so a new one is covered by itself.
func TestDamagedFilesGiveTheRightStateOrAreRefusedByName(t *testing.T) {
	whole := t.TempDir()
	synctest.Test(t, func(t *testing.T) { writeHost(t, whole) })
	want, random, tried, refused := wantedState(t, whole), rand.New(rand.NewPCG(*damageSeed, 0)), 0, 0
	for _, node := range []string{"controller", "agent"} {
		enrolled, err := membership.Load(filepath.Join(whole, node))
		must(t, err)
		must(t, fs.WalkDir(os.DirFS(whole), node, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			for _, damage := range damagesTo(name, read(t, whole, name), random) {
				tried++
				synctest.Test(t, func(t *testing.T) {
					defer func() {
						if t.Failed() {
							t.Logf("that was %s %s", name, damage.name)
						}
					}()
					dir := copyNode(t, whole, node)
					path := filepath.Join(dir, name)
					if must(t, os.Remove(path)); damage.content != nil {
						must(t, os.WriteFile(path, damage.content, 0o600))
					}
					if got, err := membership.Load(filepath.Join(dir, node)); err != nil || !proto.Equal(got.Trust(), enrolled.Trust()) ||
						got.Address != enrolled.Address || !got.Credentials().Authority.Equal(enrolled.Credentials().Authority) {
						t.Fatalf("the enrolment has changed: %v", err)
					}
					if node == "agent" {
						checkAgent(t, dir, want.ClusterId)
					} else if err := checkController(t, dir, want); err != nil {
						if refused++; !strings.Contains(err.Error(), path) {
							t.Errorf("the refusal does not name the file: %v", err)
						}
					}
				})
			}
			return nil
		}))
	}
	t.Logf("%d mishaps, of which %d were refused", tried, refused)
	if refused == 0 || refused == tried {
		t.Error("the test has shown only one of its outcomes")
	}
}

// copyNode copies one node's directory, and what it must be read as.
func copyNode(t *testing.T, whole, node string) string {
	dir := t.TempDir()
	must(t, os.CopyFS(filepath.Join(dir, node), os.DirFS(filepath.Join(whole, node))))
	must(t, os.WriteFile(filepath.Join(dir, "params.json"), read(t, whole, "params.json"), 0o600))
	return dir
}

func TestLosingBothCopiesOfAFileIsNeverSilent(t *testing.T) {
	whole := t.TempDir()
	synctest.Test(t, func(t *testing.T) { writeHost(t, whole) })
	want := wantedState(t, whole)
	must(t, fs.WalkDir(os.DirFS(whole), ".", func(copied string, _ fs.DirEntry, err error) error {
		name, isCopy := strings.CutSuffix(copied, ".copy")
		if !isCopy {
			return err
		}
		for how, lose := range map[string]func(string) error{"deleted": os.Remove, "emptied": func(path string) error { return os.Truncate(path, 0) }} {
			synctest.Test(t, func(t *testing.T) {
				node, _, _ := strings.Cut(name, "/")
				dir := copyNode(t, whole, node)
				must(t, lose(filepath.Join(dir, name)))
				must(t, lose(filepath.Join(dir, copied)))
				var said any
				if _, err := membership.Load(filepath.Join(dir, node)); err != nil {
					said = err
				} else if node == "controller" {
					said = checkController(t, dir, want)
				} else {
					said = problemsOfAgent(t, filepath.Join(dir, node), want.ClusterId)
				}
				if !strings.Contains(fmt.Sprint(said), filepath.Join(dir, name)) {
					t.Errorf("with both copies of %s %s, the %s said %v", name, how, node, said)
				}
			})
		}
		return nil
	}))
}

// problemsOfAgent looks after a release and a restart, which must not make it forget.
func problemsOfAgent(t *testing.T, dir, cluster string) []string {
	_, _ = agent.Release(t.Context(), sim.New(sim.Config{}), dir) // It may tell of the loss too.
	_, running, stop := runAgent(t, dir, cluster, operatorParams)
	defer stop()
	return running.Report().Problems
}
