package trace

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// file is one text file of a trace.
type file struct {
	// label is for errors, and name is the path within the folder or archive, if it is in one.
	label, name string
}

type visitor func(f file, content io.Reader) error

func walkPath(root string, visit visitor) error {
	info, err := os.Stat(root)
	if err != nil {
		return err
	}
	if !info.IsDir() {
		return walkDiskFile(file{label: root}, visit)
	}
	folder := os.DirFS(root)
	return fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		label := filepath.Join(root, name)
		switch {
		case err != nil:
			return fmt.Errorf("%s: %w", root, err)
		case name != "." && isClutter(entry.Name()) && entry.IsDir():
			return fs.SkipDir
		case entry.IsDir() || isClutter(entry.Name()):
			return nil
		}
		if info, err := os.Stat(label); err != nil {
			return err
		} else if !info.Mode().IsRegular() {
			return fmt.Errorf("%s is not a plain file; links to folders are not followed", label)
		}
		return walkDiskFile(file{label: label, name: name}, visit)
	})
}

func walkDiskFile(f file, visit visitor) error {
	content, err := os.Open(f.label)
	if err != nil {
		return err
	}
	defer content.Close()
	return walkFile(f, content, visit)
}

// isClutter knows what lies beside the data in a download or a clone.
func isClutter(name string) bool {
	name = strings.ToLower(name)
	stem, _, _ := strings.Cut(name, ".")
	return name != "." && (stem == "" || strings.HasSuffix(name, "~") ||
		slices.Contains([]string{"readme", "license", "licence", "__macosx"}, stem) || name == "thumbs.db" || name == "desktop.ini")
}

// walkFile undoes one layer of gzip, and visits the file or else each member of the archive that it is.
func walkFile(f file, r io.Reader, visit visitor) error {
	const tarMagicAt = 257
	content := bufio.NewReader(r)
	if head, _ := content.Peek(2); string(head) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(content)
		if err != nil {
			return fmt.Errorf("%s: %w", f.label, err)
		}
		content, f.name = bufio.NewReader(cutShort{unzipped}), strings.TrimSuffix(f.name, ".gz")
	}
	head, err := content.Peek(tarMagicAt + 5)
	switch {
	case err != nil && err != io.EOF:
		return fmt.Errorf("%s: %w", f.label, err)
	case bytes.HasPrefix(head, []byte("PK\x03\x04")):
		return fmt.Errorf("%s is a zip archive or a workbook: unpack it, or save it as CSV", f.label)
	case len(head) < tarMagicAt || string(head[tarMagicAt:]) != "ustar":
		return visit(f, content)
	case f.name != "":
		return fmt.Errorf("%s is an archive within a folder or an archive: give its own path", f.label)
	}
	for archive := tar.NewReader(content); ; {
		header, err := archive.Next()
		if err == io.EOF {
			return nil
		} else if err != nil {
			return fmt.Errorf("%s: %w", f.label, err)
		}
		name := path.Clean(header.Name)
		if header.Typeflag != tar.TypeReg || slices.ContainsFunc(strings.Split(name, "/"), isClutter) {
			continue
		}
		if err := walkFile(file{f.label + ": " + name, name}, archive, visit); err != nil {
			return err
		}
	}
}

// cutShort explains a gzip stream that ends too soon.
type cutShort struct{ io.Reader }

func (r cutShort) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the gzip data is cut short")
	}
	return n, err
}
