//go:build ui

package clienttest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

const primary = "dialog button.primary[aria-disabled=false]"

// fill sets the fields of the open dialog, given as names and values. A checkbox takes "on".
func (b *browser) fill(pairs ...string) {
	b.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		b.sees("dialog [name="+pair[0]+"]", "")
		evaluate[bool](b, fmt.Sprintf(`(e => {
			e.value = %q;
			e.checked = true;
			return e.dispatchEvent(new Event('input', {bubbles: true}));
		})(document.querySelector('dialog [name=%s]'))`, pair[1], pair[0]))
	}
}

// typeIn replaces a field's text as a keyboard does, so that the browser may drop what the field does not take.
func (b *browser) typeIn(name, text string) {
	b.t.Helper()
	b.until("(e => e && (e.focus(), e.select?.(), true))(document.querySelector('form [name=%s]'))", name)
	if evaluate[bool](b, "document.activeElement.matches('select')") {
		b.fill(name, text)
	} else if text == "" {
		b.press(kb.Backspace)
	} else {
		_, err := chromedp.Call(b.ctx, input.InsertText, input.InsertTextParams{Text: text})
		must(b.t, err)
	}
}

// submit previews the open dialog if it asks for that, and confirms it. It returns the refusal, if there is one.
func (b *browser) submit() (refusal string) {
	b.t.Helper()
	for {
		b.sees(primary, "")
		last := evaluate[string](b, find(primary, "")+".textContent") != "Preview"
		b.click(primary, "")
		b.until("!document.querySelector('dialog .primary[aria-disabled=true]')")
		if refusal = evaluate[string](b, "document.querySelector('dialog .problem')?.textContent ?? ''"); last || refusal != "" {
			return refusal
		}
	}
}

// save confirms the open dialog, and dismisses the warnings that may follow.
func (b *browser) save() {
	b.t.Helper()
	if refusal := b.submit(); refusal != "" {
		b.t.Fatalf("the dialog says: %s", refusal)
	}
	b.dismiss()
}

func (b *browser) dismiss() {
	b.t.Helper()
	b.until("(document.querySelector('dialog')?.close(), !document.querySelector('dialog'))")
}

// act opens a dialog with a button, fills it, and confirms it.
func (b *browser) act(selector, button string, pairs ...string) {
	b.t.Helper()
	b.click(selector, button)
	b.sees("dialog", "")
	b.fill(pairs...)
	b.inspect("dialog-" + strings.ToLower(strings.ReplaceAll(button, " ", "-")))
	b.save()
}

// confirm clicks a button, and then the button that confirms it.
func (b *browser) confirm(button, verb string) {
	b.t.Helper()
	b.click("main button", button)
	b.click(primary, verb)
	b.lacks("dialog", "")
}
