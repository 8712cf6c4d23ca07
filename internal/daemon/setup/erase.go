package setup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/vcsched/vcsched/internal/trust/membership"
)

// erasingFile marks a controller's directory from the start of its erasure to the end.
const erasingFile = "removed"

// Erasing reports whether the erasure of a controller's directory was cut short.
func Erasing(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, erasingFile))
	return err == nil
}

// EraseController empties the directory of a controller that was removed, since the CA's key is
// in its enrolment, its log and its snapshots. The directories that earlier joins to the same
// cluster have set aside go too.
func EraseController(dir string) error {
	mark := filepath.Join(dir, erasingFile)
	if err := os.WriteFile(mark, nil, 0o600); err != nil {
		return fmt.Errorf("erase %s yourself, since it holds the CA's key: %w", dir, err)
	}
	siblings, err := os.ReadDir(filepath.Dir(dir))
	for _, sibling := range siblings {
		old := filepath.Join(filepath.Dir(dir), sibling.Name())
		if strings.HasPrefix(old, dir+asideInfix) && clusterOf(old) != "" && clusterOf(old) == clusterOf(dir) {
			err = errors.Join(err, shred(old))
		}
	}
	entries, readErr := os.ReadDir(dir)
	err = errors.Join(err, readErr)
	for _, entry := range entries {
		if entry.Name() != erasingFile {
			err = errors.Join(err, shred(filepath.Join(dir, entry.Name())))
		}
	}
	if err != nil {
		return fmt.Errorf("erase %s yourself, since it holds the CA's key: %w", dir, err)
	}
	return os.Remove(mark)
}

func clusterOf(dir string) string {
	enrolment, err := membership.Load(dir)
	if err != nil {
		return ""
	}
	return enrolment.Credentials().Cluster
}

// shred overwrites the files at a path with zeros, and removes them.
func shred(root string) error {
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		info, err := file.Stat()
		for zeros, at := make([]byte, 64<<10), int64(0); err == nil && at < info.Size(); at += int64(len(zeros)) {
			_, err = file.Write(zeros[:min(int64(len(zeros)), info.Size()-at)])
		}
		return errors.Join(err, file.Sync(), file.Close())
	})
	return errors.Join(err, os.RemoveAll(root))
}
