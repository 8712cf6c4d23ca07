package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const repository = "../.."

func readPage(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	pages, _ := filepath.Glob(repository + "/docs/*.md")
	references, _ := filepath.Glob(repository + "/docs/reference/*.md")
	front, _ := filepath.Glob(repository + "/*.md")
	link, heading, notInAnchor := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]+))?\)`), regexp.MustCompile(`(?m)^#+ (.*)`), regexp.MustCompile(`[^\w -]`)
	for _, page := range slices.Concat(pages, references, front) {
		for _, parts := range link.FindAllStringSubmatch(readPage(t, page), -1) {
			target, anchors := page, map[string]bool{"": true}
			if parts[1] != "" {
				target = filepath.Join(filepath.Dir(page), parts[1])
			}
			text, err := os.ReadFile(target)
			for _, title := range heading.FindAllStringSubmatch(string(text), -1) {
				anchors[strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(title[1]), ""), " ", "-")] = true
			}
			if err != nil || !anchors[parts[2]] {
				t.Errorf("%s links to %s, which is not there", filepath.Base(page), parts[0][1:])
			}
		}
	}
}
