package trouble

import (
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"
)

func TestProblemsBeginAndEndOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		var heard []string
		hear := func(news string) {
			mu.Lock()
			defer mu.Unlock()
			heard = append(heard, news)
		}
		r := Register{
			Raised: func(_ Key, problem string) { hear("+" + problem) },
			Ended:  func(key Key) { hear("-" + key.String()) },
		}
		expect := func(list, news string) {
			t.Helper()
			gotList := strings.Join(r.List(), ",")
			mu.Lock()
			defer mu.Unlock()
			if gotNews := strings.Join(heard, ","); gotList != list || gotNews != news {
				t.Errorf("listed %q and heard %q, want %q and %q", gotList, gotNews, list, news)
			}
			heard = nil
		}
		fence, caps, stream := Key{"fence", "h1"}, Key{Kind: "caps"}, Key{"stream", "7"}
		r.Replace(fence, "a", "b")
		r.Replace(fence, "b", "c")
		r.NoteUntil(caps, errors.New("d"), time.Now().Add(time.Second))
		over := r.NoteAfter(time.Minute, stream, errors.New("e"))
		r.NoteAfter(time.Minute, Key{"stream", "8"}, errors.New("never"))()
		expect("d,b,c", "+a,+b,+c,+d")

		time.Sleep(2 * time.Minute)
		expect("b,c,e", "+e,-caps")

		over()
		r.Note(fence, nil)
		r.Note(fence, nil)
		expect("", "-stream 7,-fence h1")
	})
}

func TestLineIsShortAndValid(t *testing.T) {
	line := Line(errors.New("first\n\t\xff" + strings.Repeat("é", 2000) + " last"))
	if len(line) > maxLine+10 || !utf8.ValidString(line) || !strings.HasPrefix(line, "first ?") || !strings.HasSuffix(line, " last") {
		t.Errorf("got %q", line)
	}
}
