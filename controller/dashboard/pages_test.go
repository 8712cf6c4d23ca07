package dashboard

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"strings"
	"testing"
)

func get(target string, header http.Header) *httptest.ResponseRecorder {
	request, response := httptest.NewRequest(http.MethodGet, target, nil), httptest.NewRecorder()
	request.Header = header
	Pages().ServeHTTP(response, request)
	return response
}

// Follows every reference from the first page: all are to our own files, and no file is left over.
func TestPagesNeedOnlyEachOther(t *testing.T) {
	reference := regexp.MustCompile(`(?:href=|src=|from |url\()["']([^"']+)["']`)
	reached := map[string]bool{}
	var visit func(name, directory string)
	visit = func(name, directory string) {
		if reached[name] {
			return
		}
		reached[name] = true
		response := get("/"+name, nil)
		if response.Code != http.StatusOK || response.Header().Get("Content-Type") == "" {
			t.Errorf("%s: status %d, type %q", name, response.Code, response.Header().Get("Content-Type"))
		}
		for _, match := range reference.FindAllStringSubmatch(response.Body.String(), -1) {
			next := path.Join(directory, match[1])
			visit(next, path.Dir(next))
		}
	}
	visit("static/index.html", "")
	_ = fs.WalkDir(static, ".", func(name string, entry fs.DirEntry, _ error) error {
		if !entry.IsDir() && !reached[name] {
			t.Errorf("nothing refers to %s", name)
		}
		return nil
	})
}

func TestPolicyIsStrictOnEveryAnswer(t *testing.T) {
	for target, status := range map[string]int{"/": 200, "/static/app.js": 200, "/static/": 404, "/static/../pages.go": 404} {
		response := get(target, nil)
		policy := response.Header().Get("Content-Security-Policy")
		if response.Code != status || !strings.HasPrefix(policy, "default-src 'none'") || strings.ContainsAny(policy, "*:") ||
			strings.Contains(policy, "unsafe") || !strings.Contains(policy, "require-trusted-types-for") {
			t.Errorf("%s: status %d, policy %q", target, response.Code, policy)
		}
	}
}

func TestUnchangedFilesAreNotSentAgain(t *testing.T) {
	tag := get("/static/app.js", nil).Header().Get("ETag")
	for target, want := range map[string]int{"/static/app.js": http.StatusNotModified, "/": http.StatusOK} {
		if got := get(target, http.Header{"If-None-Match": {tag}}).Code; got != want {
			t.Errorf("%s: status %d, want %d", target, got, want)
		}
	}
}
