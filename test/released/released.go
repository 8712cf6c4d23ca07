// Package released holds the code to what earlier releases have stored.
//
// Its testdata has two kinds of record. RELEASE.zip is a host's state, which must open
// whole. RELEASE.schema lists the fields and enum values of the stored messages, one a
// line; later code may add to that list, and may neither change nor drop a line.
// make record-release adds both. Never rewrite one.
package released

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Recording names the release whose records the tests are to write. It is usually empty.
var Recording = flag.String("record", "", "add this release's records to testdata under this `NAME`")

// Hold returns an error for each line of a kind's records that current lacks, and if there is no record.
func Hold(kind string, current []string) error {
	current = slices.Compact(slices.Sorted(slices.Values(current)))
	if *Recording != "" {
		text := strings.Join(current, "\n") + "\n"
		if err := errors.Join(os.MkdirAll("testdata", 0o755), os.WriteFile(filepath.Join("testdata", *Recording+"."+kind), []byte(text), 0o644)); err != nil {
			return err
		}
	}
	paths, _ := filepath.Glob(filepath.Join("testdata", "*."+kind))
	if len(paths) == 0 {
		return fmt.Errorf("testdata has no record of the released %s", kind)
	}
	var broken []error
	for _, path := range paths {
		text, err := os.ReadFile(path)
		broken = append(broken, err)
		for line := range strings.Lines(string(text)) {
			line = strings.TrimSpace(line)
			if _, found := slices.BinarySearch(current, line); !found {
				broken = append(broken, fmt.Errorf("%s has what is now changed or gone: %s", path, line))
			}
		}
	}
	return errors.Join(broken...)
}
