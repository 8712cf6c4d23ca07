// Package reference writes the pages of docs/reference.
//
// Each page is made by a test named TestReference, beside the code that it describes.
// The test fails if the page is stale, and `make reference` rewrites the page instead.
package reference

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var rewrite = flag.Bool("rewrite-reference", false, "rewrite the pages of docs/reference")

// Page is Markdown that is being written.
type Page struct {
	t    testing.TB
	text strings.Builder
}

// New begins a page.
func New(t testing.TB, title, introduction string) *Page {
	page := &Page{t: t}
	fmt.Fprintf(&page.text, "<!-- Made from the code by `make reference`. Do not edit. -->\n# %s\n\n%s\n", title, introduction)
	return page
}

// Paragraph adds a paragraph, a heading or a block of code.
func (p *Page) Paragraph(format string, args ...any) {
	fmt.Fprintf(&p.text, "\n"+format+"\n", args...)
}

// Table begins a table.
func (p *Page) Table(titles ...string) {
	p.Paragraph("| %s |\n|%s", strings.Join(titles, " | "), strings.Repeat("---|", len(titles)))
}

// Row adds a row about a name. Its last cell is the meaning, and the test fails if that is empty.
func (p *Page) Row(name string, cells ...string) {
	if cells[len(cells)-1] == "" {
		p.t.Errorf("the code does not say what %s means", name)
	}
	p.text.WriteString("|")
	for _, cell := range append([]string{"`" + name + "`"}, cells...) {
		fmt.Fprintf(&p.text, " %s |", strings.NewReplacer("|", `\|`, "\n", " ").Replace(cell))
	}
	p.text.WriteString("\n")
}

// Check compares the page with a file in docs/reference.
func (p *Page) Check(file string) {
	p.t.Helper()
	path := filepath.Join(p.repository(), "docs", "reference", file)
	if *rewrite {
		if err := os.WriteFile(path, []byte(p.text.String()), 0o644); err != nil {
			p.t.Fatal(err)
		}
	} else if kept, err := os.ReadFile(path); err != nil || string(kept) != p.text.String() {
		p.t.Errorf("docs/reference/%s is not what the code says: run make reference", file)
	}
}

func (p *Page) repository() string {
	for dir, _ := os.Getwd(); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	p.t.Fatal("the test does not run in the repository")
	return ""
}
