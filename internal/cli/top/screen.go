package top

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"
)

const (
	// The other screen, no cursor, and no wrapping of lines; and back.
	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l"
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"

	controlC, controlD = 3, 4

	// redrawInterval is how soon a new size of the window shows.
	redrawInterval = 250 * time.Millisecond
	// lateAfter is how long an update may be overdue before the picture counts as stale.
	lateAfter = 5 * time.Second
)

// screen is what the terminal shows. A picture stays, marked stale, while newer ones fail.
type screen struct {
	picture  *Picture
	err      error
	section  byte
	interval time.Duration
	colour   bool
}

// Watch redraws the terminal every interval, starting with first, until the user quits or ctx ends.
func Watch(ctx context.Context, source Source, first *Picture, interval time.Duration, in io.Reader, out *os.File) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	keys := make(chan byte)
	if file, ok := in.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		before, err := term.MakeRaw(int(file.Fd()))
		if err != nil {
			return err
		}
		defer func() { _ = term.Restore(int(file.Fd()), before) }()
		go readKeys(ctx, file, keys)
	}
	fmt.Fprint(out, enterScreen)
	defer fmt.Fprint(out, leaveScreen)

	s := screen{picture: first, interval: interval, colour: os.Getenv("NO_COLOR") == ""}
	updates := make(chan update)
	go poll(ctx, source, interval, updates)
	for shown := ""; ; {
		width, height, err := term.GetSize(int(out.Fd()))
		if err != nil || height == 0 {
			width, height = 80, 24
		}
		if frame := s.frame(width, height, time.Now()); frame != shown {
			if _, err := io.WriteString(out, frame); err != nil {
				return err
			}
			shown = frame
		}
		select {
		case <-ctx.Done():
			return nil
		case key := <-keys:
			if key == 'q' || key == controlC || key == controlD {
				return nil
			}
			s.section = key
		case next := <-updates:
			if s.err = next.err; s.err == nil {
				s.picture = next.picture
			}
		case <-time.After(redrawInterval):
		}
	}
}

type update struct {
	picture *Picture
	err     error
}

func poll(ctx context.Context, source Source, interval time.Duration, updates chan<- update) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(interval):
		}
		picture, err := source.Fetch(ctx)
		select {
		case <-ctx.Done():
		case updates <- update{picture, err}:
		}
	}
}

func readKeys(ctx context.Context, in io.Reader, keys chan<- byte) {
	for key := []byte{0}; ctx.Err() == nil; {
		if _, err := io.ReadFull(in, key); err != nil {
			return
		}
		select {
		case <-ctx.Done():
		case keys <- key[0]:
		}
	}
}

// frame returns the bytes that draw a whole screen over the last one.
func (s screen) frame(width, height int, now time.Time) string {
	status := textf(faint, "%s  a all  h hosts  v VMs  m moves  j jobs  e events  q quit", s.picture.time.Format(time.TimeOnly))
	if age := now.Sub(s.picture.time); s.err != nil {
		status = textf(warning, "STALE for %s, trying again: %v", age.Round(time.Second), s.err)
	} else if age > s.interval+lateAfter {
		status = textf(warning, "STALE for %s: the controller is slow to answer", age.Round(time.Second))
	}
	lines := make([]line, height)
	copy(lines, s.picture.layout(s.section, height-1))
	lines[height-1] = status

	var frame strings.Builder
	for i, line := range lines {
		text := fmt.Sprintf("%-*.*s", width, width, line.text)
		if s.colour && line.style != plain {
			text = fmt.Sprintf("\x1b[%sm%s\x1b[m", line.style, text)
		}
		fmt.Fprintf(&frame, "\x1b[%dH%s", i+1, text)
	}
	return frame.String()
}
