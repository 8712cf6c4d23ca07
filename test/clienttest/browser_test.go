//go:build ui

package clienttest

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
)

const windowWidth, windowHeight = 1440, 900

// browser is one tab of its own Chromium, which can reach only loopback.
type browser struct {
	t   testing.TB
	ctx context.Context
	url string
}

// newBrowser fails the test if a page throws an exception or breaks the content policy.
func newBrowser(t testing.TB, url string, options ...chromedp.ExecAllocatorOption) *browser {
	ctx, stop := chromedp.NewExecAllocator(context.Background(), slices.Concat(chromedp.DefaultExecAllocatorOptions[:], options,
		[]chromedp.ExecAllocatorOption{
			chromedp.NoSandbox, chromedp.DisableGPU, chromedp.Flag("hide-scrollbars", true), chromedp.Flag("force-prefers-reduced-motion", true),
			chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
			chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		})...)
	ctx, closeTab := chromedp.NewContext(ctx)
	var listening sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		stop()
		listening.Wait()
	})
	if err := chromedp.Do(ctx, chromedp.EmulateViewport(windowWidth, windowHeight)); err != nil {
		t.Fatalf("cannot start Chromium (apt-get install chromium): %v", err)
	}
	messages := chromedp.Console(ctx)
	listening.Go(func() {
		for message, err := range messages {
			// Tests make requests fail on purpose.
			if err == nil && message.Source != "network" && (message.IsException() || message.Type == "error") {
				t.Errorf("the page logged: %s", message)
			}
		}
	})
	return &browser{t, ctx, url}
}

func (b *browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	must(b.t, chromedp.Do(ctx, actions...))
}

func evaluate[T any](b *browser, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	must(b.t, err)
	return value
}

// open loads the dashboard afresh at a route like "hosts/h1", and waits for its data.
func (b *browser) open(route string) {
	b.t.Helper()
	b.do(chromedp.Navigate("about:blank"), chromedp.Navigate(b.url+"/#/"+route))
	b.sees("main[aria-busy=false]", "")
}

// visit goes to another route in the loaded dashboard, and waits for its data.
func (b *browser) visit(route string) {
	b.t.Helper()
	evaluate[bool](b, fmt.Sprintf(`new Promise(arrive => {
		addEventListener('hashchange', () => setTimeout(arrive, 0, true), {once: true});
		if (location.hash === %[1]q) arrive(true);
		location.hash = %[1]q;
	})`, "#/"+route))
	b.sees("main[aria-busy=false]", "")
}

// until waits for a script's expression to be true.
func (b *browser) until(format string, args ...any) {
	b.t.Helper()
	expression := fmt.Sprintf(format, args...)
	eventually(b.t, func() error {
		// An error means that the page is being replaced.
		if holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+expression+")")); holds {
			return nil
		}
		text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
		return fmt.Errorf("never true: %s\nthe page says: %.3000s", expression, text)
	})
}

// find is a script's expression for the first element that matches and holds the text.
func find(selector, text string) string {
	return fmt.Sprintf("[...document.querySelectorAll(%q)].find(e => e.textContent.includes(%q))", selector, text)
}

func (b *browser) sees(selector, text string) {
	b.t.Helper()
	b.until("%s", find(selector, text))
}

func (b *browser) lacks(selector, text string) {
	b.t.Helper()
	b.until("!%s", find(selector, text))
}

// click uses the mouse, so it fails on what is covered or has no size.
func (b *browser) click(selector, text string) {
	b.t.Helper()
	b.sees(selector, text)
	at := evaluate[[2]float64](b, `(e => {
		e.scrollIntoView({block: 'center'});
		const box = e.getBoundingClientRect();
		return [box.left + box.width / 2, box.top + box.height / 2];
	})(`+find(selector, text)+`)`)
	b.do(chromedp.MouseClickXY(at[0], at[1]))
}

func (b *browser) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// shortcut sends a key without its character, which a browser drops when the page takes the key.
func (b *browser) shortcut(key string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "rawKeyDown", Key: key})
	must(b.t, err)
}

// confirm clicks a button, and then the button that confirms it.
func (b *browser) confirm(button, verb string) {
	b.t.Helper()
	b.click("main button", button)
	b.click("dialog button.primary", verb)
	b.lacks("dialog", "")
}

func (b *browser) prefer(scheme string) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	must(b.t, err)
}

// inspect checks that the page fits its window and shows no broken value. It also saves
// the page, light and dark, if $SCREENSHOTS names a folder.
func (b *browser) inspect(name string) {
	b.t.Helper()
	text := evaluate[string](b, "document.body.innerText")
	for _, broken := range []string{"undefined", "NaN", "Infinity", "[object", "Invalid Date"} {
		if strings.Contains(text, broken) {
			b.t.Errorf("%s shows %q", name, broken)
		}
	}
	if evaluate[bool](b, "document.documentElement.scrollWidth > innerWidth") {
		b.t.Errorf("%s is wider than its window", name)
	}
	folder := os.Getenv("SCREENSHOTS")
	if folder == "" {
		return
	}
	must(b.t, os.MkdirAll(folder, 0o755))
	for _, scheme := range []string{"dark", "light"} {
		b.prefer(scheme)
		image, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		must(b.t, err)
		must(b.t, os.WriteFile(filepath.Join(folder, name+"-"+scheme+".png"), image, 0o644))
	}
}

// tour opens each route, expects the text that goes with it, and inspects the page.
func (b *browser) tour(name string, stops [][2]string) {
	b.t.Helper()
	for _, stop := range stops {
		b.visit(stop[0])
		b.sees("main", stop[1])
		b.inspect(strings.TrimSuffix(name+"-"+strings.NewReplacer("/", "-", "?", "-", "&", "-", "=", "-").Replace(stop[0]), "-"))
	}
}

// in returns the same tab, for a subtest.
func (b *browser) in(t *testing.T) *browser { return &browser{t, b.ctx, b.url} }
