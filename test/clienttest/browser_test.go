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
		text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string](`(document.querySelector('dialog, main') ?? document.body).innerText.replace(/\s+/g, ' ')`))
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

// aim scrolls to an element and returns its middle. If the page shifts before the click comes, the click is swallowed.
const aim = `(target => {
	if (!target) return null;
	window.missed = new Promise(answer => {
		const judge = event => {
			const missed = !target.contains(event.target);
			if (missed) event.preventDefault(), event.stopPropagation();
			answer(missed);
		};
		addEventListener('click', judge, {capture: true, once: true});
		setTimeout(() => (removeEventListener('click', judge, true), answer(true)), 5000);
	});
	target.scrollIntoView({block: 'center'});
	const box = target.getBoundingClientRect();
	return [box.left + box.width / 2, box.top + box.height / 2];
})`

// hit aims at an element and strikes there, until a click reaches it. So it fails on what is covered or has no size.
func (b *browser) hit(selector, text string, strike func(x, y float64)) {
	b.t.Helper()
	b.sees(selector, text)
	eventually(b.t, func() error {
		if at := evaluate[[]float64](b, aim+"("+find(selector, text)+") ?? []"); len(at) == 2 {
			strike(at[0], at[1])
			// An error means that the click has replaced the page.
			if missed, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("window.missed ?? false", chromedp.EvalAwaitPromise)); !missed {
				return nil
			}
		}
		return fmt.Errorf("no click reaches %s with %q", selector, text)
	})
}

// click uses the mouse, and then takes it away, since a list holds still under it.
func (b *browser) click(selector, text string) {
	b.t.Helper()
	b.hit(selector, text, func(x, y float64) { b.do(chromedp.MouseClickXY(x, y), chromedp.MouseEvent("mouseMoved", 0, 0)) })
}

// tap uses a finger.
func (b *browser) tap(selector, text string) {
	b.t.Helper()
	b.hit(selector, text, func(x, y float64) {
		for _, touch := range []input.DispatchTouchEventParams{
			{Type: "touchStart", TouchPoints: []*input.TouchPoint{{X: x, Y: y}}}, {Type: "touchEnd", TouchPoints: []*input.TouchPoint{}},
		} {
			_, err := chromedp.Call(b.ctx, input.DispatchTouchEvent, touch)
			must(b.t, err)
		}
	})
}

// onPhone makes the window a phone's until the test ends.
func (b *browser) onPhone() {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(390, 800, chromedp.EmulateTouch))
	b.t.Cleanup(func() { b.do(chromedp.EmulateViewport(windowWidth, windowHeight)) })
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
	if evaluate[bool](b, "[...document.querySelectorAll('dialog, nav, .scroll')].some(e => e.scrollWidth > e.clientWidth + 1)") {
		b.t.Errorf("%s has a dialog, a menu or a table that is wider than its room", name)
	}
	folder := os.Getenv("SCREENSHOTS")
	if folder == "" {
		return
	}
	must(b.t, os.MkdirAll(folder, 0o755))
	for _, scheme := range []string{"dark", "light"} {
		b.prefer(scheme)
		capture := chromedp.FullScreenshot(100)
		if evaluate[bool](b, "document.querySelector('dialog') !== null") {
			capture = chromedp.CaptureScreenshot()
		}
		image, err := chromedp.Run(b.ctx, capture)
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
