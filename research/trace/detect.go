package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"github.com/vcsched/vcsched/internal/format/textfile"
)

// readFile reads one file in the format that its first lines show.
func (b *builder) readFile(f file, r io.Reader) error {
	b.text.Reset(textfile.NewReader(r))
	head, err := b.text.Peek(maxLine)
	switch {
	case err != nil && err != io.EOF:
		return fmt.Errorf("%s: %w", f.label, err)
	case bytes.IndexByte(head, 0) >= 0:
		return fmt.Errorf("%s is binary data, not a trace", f.label)
	case len(bytes.TrimSpace(head)) == 0:
		b.count("empty {file was|files were} left out")
		return nil
	}
	lines := strings.SplitN(string(head), "\n", maxPreamble+1)
	lines = lines[:min(len(lines), maxPreamble)]
	format, read := PlanetLab, b.readPlanetLab
	if isSWF(f, string(head)) {
		format, read = SWF, b.readSWF
	} else if jsonStart.Match(head) {
		format, read = Prometheus, b.readPrometheus
	} else if isXentop(lines) {
		format, read = Xentop, b.readXentop
	} else if header := virtTopHeader.FindSubmatch(head); header != nil {
		format, read = VirtTop, func(f file) error { return b.readVirtTop(f, rune(header[1][0])) }
	} else if !isPlanetLab(lines) {
		t, err := findTable(lines, f.name != "")
		if err != nil {
			return fmt.Errorf("%s: %w", f.label, err)
		}
		format, read = t.format(), func(f file) error { return b.readTable(f, t) }
	}
	if b.format != "" && (format != b.format || format == SWF) {
		return fmt.Errorf("%s is %s, and %s is %s: give the path of one trace", f.label, format, b.firstFile, b.format)
	}
	if b.format == "" {
		b.format, b.firstFile = format, f.label
	}
	return read(f)
}

// eachLine calls visit with each line of the current file that is not blank, trimmed.
func (b *builder) eachLine(f file, visit func(line string) error) error {
	for number := 1; ; number++ {
		line, err := b.text.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) {
			err = errLongLine
		}
		if text := cleanCell(string(line)); text != "" && (err == nil || err == io.EOF) {
			if err := visit(text); err != nil {
				return &textfile.Error{Name: f.label, Line: number, Err: err}
			}
		}
		if err == io.EOF {
			return nil
		} else if err != nil {
			return &textfile.Error{Name: f.label, Line: number, Err: err}
		}
	}
}

var errLongLine = fmt.Errorf("longer than the limit of %d KiB, or a quote is not closed", maxLine>>10)

// vmName names the VM that has a file to itself.
func (f file) vmName() string {
	name := f.name
	if name == "" {
		name = path.Base(f.label)
	}
	if extension := path.Ext(name); slices.Contains([]string{".csv", ".txt", ".tsv"}, strings.ToLower(extension)) {
		return strings.TrimSuffix(name, extension)
	}
	return name
}
