package top

import (
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/vcsched/vcsched/internal/format/units"
)

const (
	// The other screen, no cursor, and no wrapping of lines; and back.
	enterScreen = "\x1b[?1049h\x1b[?25l\x1b[?7l"
	leaveScreen = "\x1b[?7h\x1b[?25h\x1b[?1049l"

	controlC, controlD = "\x03", "\x04"

	// redrawInterval is how soon a new size of the window shows.
	redrawInterval = 250 * time.Millisecond
	// lateAfter is how long an update may be overdue before the picture counts as stale.
	lateAfter = 5 * time.Second
)

// screen is what the terminal shows. A picture stays, marked stale, while newer ones fail.
type screen struct {
	picture *Picture
	err     error
	section byte
	// skip is the rows that have been scrolled past.
	skip     int
	interval time.Duration
	colour   bool
}

// Watch redraws the terminal every interval, starting with first, until the user quits or ctx ends.
func Watch(ctx context.Context, source Source, first *Picture, interval time.Duration, in io.Reader, out *os.File) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	keys := make(chan string)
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
			if key == "q" || key == controlC || key == controlD {
				return nil
			}
			s.press(key, height)
		case next := <-updates:
			s.err = next.err
			if s.err == nil {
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

// oneKey matches an escape sequence, which a terminal sends in one piece, or else one character.
var oneKey = regexp.MustCompile(`(?s)\x1b[\[O][0-9;]*[A-Za-z~]|.`)

func readKeys(ctx context.Context, in io.Reader, keys chan<- string) {
	for buffer := make([]byte, 1024); ctx.Err() == nil; {
		n, err := in.Read(buffer)
		if err != nil {
			return
		}
		for _, key := range oneKey.FindAllString(string(buffer[:n]), -1) {
			select {
			case <-ctx.Done():
			case keys <- key:
			}
		}
	}
}

// press scrolls, or chooses a section. Other keys do nothing.
func (s *screen) press(key string, height int) {
	switch page := max(1, height/2); strings.Replace(key, "\x1bO", "\x1b[", 1) {
	case "a", "h", "v", "m", "j", "e":
		s.section, s.skip = key[0], 0
	case "\x1b[A":
		s.skip--
	case "\x1b[B":
		s.skip++
	case "\x1b[5~":
		s.skip -= page
	case "\x1b[6~", " ":
		s.skip += page
	case "\x1b[H", "\x1b[1~":
		s.skip = 0
	case "\x1b[F", "\x1b[4~":
		s.skip = math.MaxInt
	}
	_, s.skip = s.picture.layout(s.section, height-1, max(0, s.skip))
}

// frame returns the bytes that draw a whole screen over the last one.
func (s screen) frame(width, height int, now time.Time) string {
	status := textf(faint, "%s  a all  h hosts  v VMs  m moves  j jobs  e events  ↑↓  q quit", s.picture.time.Format(time.TimeOnly))
	if age := now.Sub(s.picture.time); s.err != nil {
		status = textf(warning, "STALE for %s, trying again: %v", units.FormatDuration(age.Round(time.Second)), s.err)
	} else if age > s.interval+lateAfter {
		status = textf(warning, "STALE for %s: the controller is slow to answer", units.FormatDuration(age.Round(time.Second)))
	}
	lines := make([]line, height)
	body, _ := s.picture.layout(s.section, height-1, s.skip)
	copy(lines, body)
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
